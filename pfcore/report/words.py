"""Figures, lists and times, as a sentence needs them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.network.assumption import is_skip_note
from pfcore.studies.verdicts.windows import duration
from pfcore.tables import step_hours
from pfcore.tables.steps import step_label, step_words

_MAX_SPELLS_NAMED = 4
_MAX_DIGITS = 8
_NEW_PLANT = ("capacitor.", "statcom.")
_KIND_WORDS = {
    "traction": "traction supply",
    "pv_system": "PV system",
    "svc": "SVC",
    "statcom": "STATCOM",
}


def joined(parts: Iterable[str], most: int | None = None) -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    parts = list(parts)
    if most is not None and len(parts) > most:
        parts[most:] = [f"{len(parts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def percent(value: float, limit: float | None = None, *, digits: int | None = None) -> str:
    """With enough digits to show a small value, and to tell it from the limit."""
    if digits is None:
        digits = 2 if abs(value) >= 0.1 or not round(value, 4) else 3 if abs(value) >= 0.01 else 4
    if limit is not None:
        while digits < _MAX_DIGITS and np.sign(round(value, digits) - limit) != np.sign(value - limit):
            digits += 1
    return f"{value:.{digits}f} %"


def points(value: float) -> str:
    return f"{percent(value).removesuffix(' %')} percentage points"


def measure_words(limit: Limit | None) -> str:
    """What a limit is set on, such as "VUF" or "VUF (10 min values, percentile 95)"."""
    if limit is None:
        return "VUF"
    details = ["of nominal"] if limit.denominator == "nominal" else []
    details += [f"{duration(limit.window_minutes / 60)} values"] if limit.window_minutes else []
    if limit.percentile < 100:
        details.append(f"percentile {limit.percentile:.4g}")
    name = "zero-sequence unbalance" if limit.index == "zero_sequence" else limit.index.upper()
    return name + (f" ({', '.join(details)})" if details else "")


def band_words(limit: Limit) -> str:
    """The voltages to which a limit applies, if not all."""
    if limit.above_kv and limit.up_to_kv:
        return f"{limit.above_kv:.4g} to {limit.up_to_kv:.4g} kV"
    return (
        f"above {limit.above_kv:.4g} kV"
        if limit.above_kv
        else f"up to {limit.up_to_kv:.4g} kV"
        if limit.up_to_kv
        else ""
    )


def outage_words(name: str, net: Network) -> str:
    """Tables of outages give a line by its bare name, and anything else as "kind.name"."""
    is_line = "." not in name or any(line.name == name for line in net.lines)
    return f"line {name}" if is_line else cause_words(name)


def plan_words(changes: pd.DataFrame, net: Network) -> str:
    """Where an option's work is, such as "line FC and bus H"."""
    places = (
        f"bus {row.bus}" if row.element.startswith(_NEW_PLANT) else cause_words(row.element, net)
        for row in changes.itertuples()
    )
    return joined(dict.fromkeys(places), most=3)


def descriptions(notes: Iterable[str]) -> list[str]:
    """A network's notes on itself, without the counts of what a reader skipped."""
    return [note for note in notes if not is_skip_note(note)]


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def cause_words(cause: str, net: Network | None = None) -> str:
    """From "line.AF" to "line AF". Nobody calls a transformer on two phases, such as a railway's, a lateral."""
    kind, _, name = cause.partition(".")
    if kind == "lateral" and net is not None and any(each.name == name for each in net.transformers):
        return f"single-phase supply {name}"
    return f"{_KIND_WORDS.get(kind, kind.replace('_', ' '))} {name}".strip()


def span_words(index: pd.Index, first: int, last: int) -> str:
    """From one position to another."""
    start, end = step_words(index, index[first]), step_label(index[last])
    if isinstance(index, pd.DatetimeIndex):
        end = end.removeprefix(f"{index[first]:%Y-%m-%d} ")
    return start + (f" to {end}" if last > first else "")


def spells_words(index: pd.Index, during: BoolArray) -> str:
    """When something holds: each spell, or if they are many, how many and the longest."""
    edges = np.flatnonzero(np.diff(during, prepend=False, append=False))
    firsts, lasts = edges[::2], edges[1::2] - 1
    if len(firsts) <= _MAX_SPELLS_NAMED:
        return joined(span_words(index, first, last) for first, last in zip(firsts, lasts, strict=True))
    longest = (lasts - firsts).argmax()
    return f"{len(firsts):,} spells, of which the longest is {span_words(index, firsts[longest], lasts[longest])}"


def duration_of(index: pd.Index, steps: int) -> str:
    """How long so many steps last; empty where the index does not tell."""
    hours = step_hours(index)
    return "" if not hours else f"{steps * hours:,.0f} h" if steps * hours >= 1000 else duration(steps * hours)
