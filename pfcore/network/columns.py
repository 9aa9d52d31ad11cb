"""What each column of a profile acts on."""

import itertools
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from pfcore.elements.kinds import ELEMENT_FIELDS, FIELD_OF_KIND
from pfcore.errors import did_you_mean, listed
from pfcore.files import AnyPath
from pfcore.network.fields import NetworkFields
from pfcore.network.names import Directory
from pfcore.network.tags import near_misses, targets
from pfcore.profile import Profile
from pfcore.record import Record

if TYPE_CHECKING:
    from pfcore.tables.format import TableFormat

SHAPE_FIELDS = ("shape", "q_shape")
_MANY_STRANGERS = 5
_SHAPE_FIELDS_OF = {
    field: [name for name in SHAPE_FIELDS if name in kind.model_fields]
    for field, kind in ELEMENT_FIELDS.items()
    if "shape" in kind.model_fields
}
_WITH_POWER = {field for field, kind in ELEMENT_FIELDS.items() if "p_mw" in kind.model_fields}


class MatchedColumns(NamedTuple):
    """Columns are given by their place in the profile; elements by their field of the network and their place in it."""

    shapes: dict[str, int]
    """By folded name."""
    multipliers: dict[str, dict[int, int]]
    """For each field of the network: each column's element."""
    fields: list[tuple[str, int, str, int]]
    """The network's field, the element, the element's field and the column."""
    unmatched: dict[int, str]
    """Why, for each column that acts on nothing."""
    missing_shapes: list[str]
    spare: set[int]
    """Those of the unmatched that are like no name of the network, and are left aside."""


def shape_names(network: NetworkFields) -> dict[str, str]:
    """The shapes that elements name, by folded name."""
    names: dict[str, None] = {}
    for field, shape_fields in _SHAPE_FIELDS_OF.items():
        records = list(map(vars, getattr(network, field)))
        for shape_field in shape_fields:
            names |= dict.fromkeys(filter(None, map(itemgetter(shape_field), records)))
    return {name.casefold(): name for name in names}


def match_columns(network: NetworkFields, names: Sequence[str]) -> MatchedColumns:
    """A name that matches nothing as it is may differ from its element's in spaces, or in how accents are encoded."""
    columns = _matched(network, names)
    if not columns.unmatched:
        return columns
    spellings: dict[str, str | None] = {}
    for known in (*shape_names(network), *Directory(network).references()):
        spellings[_plain(known)] = None if _plain(known) in spellings else known
    respelled = list(names)
    for column in columns.unmatched:
        name = _plain(names[column])
        reference, _, attribute = name.rpartition(".")
        element = spellings.get(reference)
        respelled[column] = spellings.get(name) or (f"{element}.{attribute}" if element else names[column])
    columns = columns if respelled == list(names) else _matched(network, respelled)
    if 0 < len(columns.unmatched) < len(names):
        others = [names[column] for column in columns.unmatched]
        taken = [name for column, name in enumerate(respelled) if column not in columns.unmatched]
        near = set(near_misses(others, taken, list(shape_names(network).values()), targets(vars(network))))
        columns.spare.update(column for column in columns.unmatched if names[column] not in near)
    return columns


def _plain(name: str) -> str:
    words = unicodedata.normalize("NFC", name).casefold().split()
    return " ".join(words).replace(" .", ".").replace(". ", ".")


def _matched(network: NetworkFields, names: Sequence[str]) -> MatchedColumns:
    directory, shapes = Directory(network), shape_names(network)
    columns = MatchedColumns({}, {}, [], {}, [], set())
    folded = list(map(str.casefold, names))
    left = dict(zip(reversed(folded), reversed(range(len(names))), strict=True))
    if len(left) < len(names):
        columns.unmatched.update((k, "is there twice") for k, name in enumerate(folded) if left[name] != k)
    columns.shapes.update((name, left.pop(name)) for name in shapes if name in left)
    for field in _WITH_POWER if left else ():
        columns.multipliers[field] = _take_multipliers(getattr(network, field), left)
    for name, column in reversed(left.items()):
        kind, _, rest = name.partition(".")
        field = FIELD_OF_KIND.get(kind, "")
        positions = directory.positions(field) if field else {}
        element, _, attribute = rest.rpartition(".")
        named = positions.get(element, positions.get(rest))
        allowed = () if named is None else getattr(network, field)[named].profile_fields
        if element in positions and attribute in allowed:
            columns.fields.append((field, positions[element], attribute, column))
        elif allowed:
            columns.unmatched[column] = f"must end in a field that a profile can set: {', '.join(allowed)}"
        else:
            hint = _hint(names[column], shapes.values(), directory) if len(columns.unmatched) < 20 else ""
            columns.unmatched[column] = f"matches no shape or element.{hint}"
    columns.missing_shapes.extend(name for folded, name in shapes.items() if folded not in columns.shapes)
    return columns


def _take_multipliers(elements: Sequence[Any], left: dict[str, int]) -> dict[int, int]:
    """The element of each column named "kind.name". Those columns are taken out of `left`."""
    if not elements:
        return {}
    prefix = f"{elements[0].kind}."
    # As one text, which is quicker. No name holds a line end.
    text = prefix + f"\n{prefix}".join(map(attrgetter("name"), elements))
    headers: Iterable[str | None] = text.casefold().split("\n")
    if prefix == "machine.":
        headers = (None if each.p_mw is None else header for each, header in zip(elements, headers, strict=True))
    found = dict(zip(map(left.pop, headers, itertools.repeat(-1)), itertools.count()))  # type: ignore[arg-type]
    found.pop(-1, None)
    return found


def column_problems(columns: MatchedColumns, names: Sequence[str]) -> list[str]:
    wrong = sorted(columns.unmatched.keys() - columns.spare)
    problems = [f'profile: column "{names[column]}" {columns.unmatched[column]}' for column in wrong]
    if len(problems) > _MANY_STRANGERS and not any("." in names[column] for column in wrong):
        from pfcore.tables.selection import MAP_THE_TAGS

        return [f"profile: {listed(names[column] for column in wrong)} match no shape or element: {MAP_THE_TAGS}"]
    return problems


def spare_columns(columns: MatchedColumns, names: Sequence[str]) -> list[str]:
    """A warning that names them."""
    spare = listed((names[column] for column in sorted(columns.spare)), 20)
    return [f"profile: these columns match nothing in the network, and are not used: {spare}"] if spare else []


def idle_multipliers(network: NetworkFields, columns: MatchedColumns, names: Sequence[str]) -> list[str]:
    """A warning if columns multiply a power of zero. They may well hold megawatts, under the wrong name."""
    are_set = {(field, position) for field, position, attribute, _ in columns.fields if attribute != "in_service"}
    idle = [
        names[column]
        for field, positions in sorted(columns.multipliers.items())
        for column, position in positions.items()
        if not ((element := getattr(network, field)[position]).p_mw or getattr(element, "q_mvar", None))
        and (field, position) not in are_set
    ]
    if not idle:
        return []
    return [f'profile: {listed(idle)} multiplies a power of zero. To set the power, name it "{idle[0]}.p_mw"']


def _hint(name: str, shapes: Iterable[str], directory: Directory) -> str:
    if name.casefold() in directory.positions("loads"):
        return f' Did you mean "load.{name}"?'
    if name.casefold() in ("time", "hour", "step", "date", "timestamp"):
        return " The steps' labels belong in the index: see DataFrame.set_index."
    return did_you_mean(name, [*shapes, *directory.references()])


def is_data_column(header: str, shapes: Container[str]) -> bool:
    """Whether a file's header names one of these folded shapes or a kind of element, so is no title or time."""
    kind, dot, _ = _plain(header).partition(".")
    return header.casefold() in shapes or (bool(dot) and kind in FIELD_OF_KIND)


def read_profile(
    path: AnyPath | Sequence[AnyPath], options: "TableFormat | None", fields: Mapping[str, Any]
) -> Profile:
    """The profile for a network with these fields, which hold records or, before it is made, tables."""
    from pfcore.tables import read_steps
    from pfcore.tables.selection import Needs

    groups = (group for group in fields.values() if isinstance(group, list | tuple))
    records = (vars(record) if isinstance(record, Record) else record for group in groups for record in group)
    named = (record.get(field) for record in records if isinstance(record, Mapping) for field in SHAPE_FIELDS)
    shapes = {str(shape).casefold(): str(shape) for shape in named if shape is not None}
    needs = Needs(
        is_data=lambda header: is_data_column(header, shapes),
        near_misses=lambda others, taken: near_misses(others, taken, shapes, targets(fields)),
        shapes=list(shapes.values()),
    )
    return Profile.checked(read_steps(path, options, needs=needs))
