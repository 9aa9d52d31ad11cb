"""What a utility's own headers may stand for in a network: near misses, and a proposed tag map."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pfcore.elements.kinds import ELEMENT_FIELDS, FIELD_OF_KIND
from pfcore.errors import listed
from pfcore.network.fields import NetworkFields

if TYPE_CHECKING:
    import pandas as pd

_STEP_LABELS = ("time", "hour", "step", "date", "timestamp")
_FIELD_ENDINGS = ("_mw", "_mvar", "_pu", ".in_service")
_MAX_NAMES_COMPARED = 2000
_CLOSE_SHAPE, _CLOSE_NAME = 0.6, 0.8
_FIELD_WORDS = {
    "p_mw": {"mw", "kw", "kwh", "mwh", "p", "active", "real"},
    "q_mvar": {"mvar", "kvar", "kvarh", "mvarh", "q", "reactive"},
    "in_service": {"status", "service", "running"},
}
_OTHER_QUANTITIES = {"mva", "kva", "kv", "amps", "amp", "pf", "hz", "quality"}


class Target(NamedTuple):
    """An element that a profile can act on."""

    reference: str
    shaped: bool


def targets(fields: Mapping[str, Any]) -> list[Target]:
    """`fields` are a network's, which hold records or, before it is made, tables."""
    found = []
    for kind, field in FIELD_OF_KIND.items():
        if "p_mw" in ELEMENT_FIELDS[field].model_fields and isinstance(group := fields.get(field), list | tuple):
            records = (each if isinstance(each, Mapping) else getattr(each, "__dict__", {}) for each in group)
            found += [Target(f"{kind}.{each.get('name')}", each.get("shape") is not None) for each in records]
    return found


def near_misses(
    others: Sequence[str], taken: Sequence[str], shapes: Collection[str], elements: Sequence[Target]
) -> list[str]:
    """Those of `others` that look meant for a shape or an element. To leave one aside would give a wrong result."""
    used = {name.casefold() for name in taken}
    driven = used | {name.rpartition(".")[0] for name in used}
    free_shapes = [shape.casefold() for shape in shapes if shape.casefold() not in used]
    references = [each.reference.casefold() for each in elements]
    names = {reference.partition(".")[2] for reference in references}
    idle = {
        _words(each.reference.partition(".")[2])
        for each in elements
        if not each.shaped and each.reference.casefold() not in driven
    }

    def is_near(name: str) -> bool:
        folded, words = name.casefold()[:100], _words(name)
        return (
            folded in names
            or folded in _STEP_LABELS
            or (folded.endswith(_FIELD_ENDINGS) and "." in folded)
            or ("." in folded and folded.partition(".")[0].strip() in FIELD_OF_KIND)
            or (_OTHER_QUANTITIES.isdisjoint(words) and not idle.isdisjoint(_runs(words)))
            or any(_words(shape) == words for shape in shapes)
            or bool(difflib.get_close_matches(folded, free_shapes[:_MAX_NAMES_COMPARED], 1, _CLOSE_SHAPE))
            or bool(difflib.get_close_matches(folded, references[:_MAX_NAMES_COMPARED], 1, _CLOSE_NAME))
        )

    return list(filter(is_near, others))


def proposed_tags(network: NetworkFields, raw: "pd.DataFrame", matched: Collection[str]) -> "pd.DataFrame":
    """A tag map for these columns, with a `note` on each row's grounds. `matched` already act on the network."""
    import pandas as pd

    labels = {bus.name.casefold(): bus.label for bus in network.buses if bus.label}
    by_words: dict[tuple[str, ...], dict[str, list[Any]]] = {}
    for element in (each for field in ELEMENT_FIELDS for each in getattr(network, field)):
        if "p_mw" in element.profile_fields:
            bus = str(element.bus)
            for ground, name in (("name", element.name), ("bus", bus), ("bus", labels.get(bus.casefold(), ""))):
                by_words.setdefault(_words(name), {}).setdefault(ground, []).append(element)
    by_words.pop((), None)
    rows = []
    for tag in raw.columns:
        if tag in matched:
            rows.append((tag, tag, "the network knows it by this name"))
        else:
            rows += _proposals(tag, by_words, has_zeros=bool((raw[tag] == 0).any()))
    counts = Counter(column for _, column, _ in rows)
    rows = [
        (tag, "", f"several tags would be {column}") if column and counts[column] > 1 else (tag, column, note)
        for tag, column, note in rows
    ]
    table = pd.DataFrame(rows, columns=["tag", "column", "note"])
    table.insert(2, "scale", [1 if column else None for column in table["column"]])
    return table.astype({"scale": "Int64"}).set_index("tag")


def _proposals(
    tag: str, by_words: Mapping[tuple[str, ...], dict[str, list[Any]]], *, has_zeros: bool
) -> Iterator[tuple[str, str, str]]:
    words = _words(tag)
    # The last word that names a quantity, since a bus may be called P.
    said = next(
        (
            (at, field)
            for at in reversed(range(len(words)))
            for field, known in _FIELD_WORDS.items()
            if words[at] in known
        ),
        None,
    )
    if said is None and not _OTHER_QUANTITIES.isdisjoint(words):
        yield tag, "", "neither P nor Q"
        return
    field, words = (said[1], words[: said[0]] + words[said[0] + 1 :]) if said else ("p_mw", words)
    elements, ground = _elements_named(words, by_words)
    elements = [each for each in elements if field in each.profile_fields]
    elements = [each for each in elements if each.kind in words] or elements
    if len(elements) != 1:
        choices = listed(f"{each.kind}.{each.name}" for each in elements)
        yield tag, "", f"could be {choices}" if elements else "no element has such a name"
        return
    reference = f"{elements[0].kind}.{elements[0].name}"
    yield tag, f"{reference}.{field}", ground + ("" if said else "; the tag has no unit, so MW is a guess")
    if elements[0].kind == "machine" and field == "p_mw" and has_zeros:
        yield tag, f"{reference}.in_service", "off at 0 MW. Remove this row if it then runs as a condenser"


def _elements_named(
    words: tuple[str, ...], by_words: Mapping[tuple[str, ...], dict[str, list[Any]]]
) -> tuple[list[Any], str]:
    """By the longest run of the words that is an element's name or bus; else by a name that begins or looks like it."""
    for ground in ("name", "bus"):
        if runs := [run for run in _runs(words) if ground in by_words.get(run, ())]:
            longest = max(len("".join(run)) for run in runs)
            found = (each for run in runs if len("".join(run)) == longest for each in by_words[run][ground])
            return _distinct(found), f"by its {ground}"
    text, names = "".join(words), {"".join(known): known for known in by_words}
    alike = [
        name for name in names if min(len(name), len(text)) >= 3 and (name.startswith(text) or text.startswith(name))
    ]
    alike = alike or difflib.get_close_matches(text, list(names)[:_MAX_NAMES_COMPARED], 3, _CLOSE_NAME)
    found = (each for name in alike for group in by_words[names[name]].values() for each in group)
    return _distinct(found), "by a similar name: check it"


def _distinct(elements: Iterable[Any]) -> list[Any]:
    return list({id(each): each for each in elements}.values())


def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name[:200]).casefold()))


def _runs(words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    return (words[start:end] for start in range(len(words)) for end in range(start + 1, len(words) + 1))
