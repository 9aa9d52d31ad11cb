"""The names of the profile columns that set an element's power leg by leg, or in its own shares."""

import functools

from pfcore.elements.base import PHASES

TOTALS = {"p": "total_mw", "q": "total_mvar"}
"""Columns for a total that keeps the element's own shares between its legs."""

_LINES = {frozenset((1, 2)): "ab", frozenset((2, 3)): "bc", frozenset((3, 1)): "ca"}


def column_name(part: str, leg: str) -> str:
    """Such as "pa_mw" or "qbc_mvar". `part` is "p" or "q"."""
    return f"p{leg}_mw" if part == "p" else f"q{leg}_mvar"


@functools.lru_cache(maxsize=256)
def leg_names(pairs: tuple[tuple[int, int], ...]) -> tuple[str, ...]:
    """For legs between these nodes: "a" from a phase, "ab" between phases; or else their numbers, from 1."""
    names = tuple(
        _LINES.get(frozenset((start, end)), "abc"[start - 1] if start in PHASES else "") for start, end in pairs
    )
    return names if all(names) and len(set(names)) == len(names) else numbered(len(pairs))


def numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def is_closed_delta(legs: tuple[str, ...]) -> bool:
    return sorted(legs) == ["ab", "bc", "ca"]


@functools.lru_cache(maxsize=256)
def power_columns(legs: tuple[str, ...], parts: str = "pq") -> tuple[str, ...]:
    """All that an element with these legs takes. A closed delta also takes the powers of its three phases."""
    names = (*legs, *("abc" if is_closed_delta(legs) else ""))
    return (*(TOTALS[part] for part in parts), *(column_name(part, name) for part in parts for name in names))
