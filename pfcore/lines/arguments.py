"""Checks on the plain arguments of the line methods. Each yields its problems, for `raise_if_any`."""

import itertools
import math
import numbers
import typing
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pfcore.errors import InputError, did_you_mean, listed, warn

MAX_USUAL_KV = 1200.0
# Far beyond any line's figures in any unit, and small enough that products of them do not overflow.
_SMALLEST, _LARGEST = 1e-15, 1e15


def raise_if_any(*problems: Iterable[str]) -> None:
    """Raise an `InputError` if there are any problems."""
    if found := list(itertools.chain(*problems)):
        raise InputError(found)


def _is_a(kind: type, value: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_real(value: Any) -> bool:
    return _is_a(numbers.Real, value) and abs(value) <= _LARGEST


def positive(**values: Any) -> Iterator[str]:
    for name, value in values.items():
        if not (_is_real(value) and value >= _SMALLEST):
            yield f'"{name}" must be a number greater than 0, of a sensible size (it is {value!r:.60})'


def between(low: float, high: float, **values: Any) -> Iterator[str]:
    for name, value in values.items():
        if not (_is_real(value) and low <= value <= high):
            yield f'"{name}" must be a number from {low:g} to {high:g} (it is {value!r:.60})'


def not_negative(**values: Any) -> Iterator[str]:
    return between(0, _LARGEST, **values)


def warn_of_kilovolts(**values: float | None) -> None:
    """Warn of a voltage that is in volts, or that is not of the same level as the first."""
    (first, first_kv), *others = ((name, kv) for name, kv in values.items() if kv is not None)
    if first_kv > MAX_USUAL_KV:
        warn(f'"{first}" ({first_kv:g}) is above any real network. Is it in volts?')
    for name, kv in others:
        if not 1 / 1.5 < kv / first_kv < 1.5:
            warn(f'"{name}" ({kv:g}) is far from "{first}" ({first_kv:g}). Are both line to line, in kilovolts?')


def as_list(name: str, items: Any) -> list[Any]:
    if not isinstance(items, Iterable):
        raise InputError(f'"{name}" must be a list (it is {items!r:.60})')
    return list(items)


def impedance(**values: Any) -> Iterator[str]:
    for name, z in values.items():
        if not (_is_a(numbers.Complex, z) and z.real >= 0 and _SMALLEST < abs(z) < _LARGEST):
            yield f'"{name}" must be one complex number, not zero, with no negative resistance (it is {z!r:.60})'


def one_of(options: Any, **values: Any) -> Iterator[str]:
    """`options` is a `Literal`."""
    known = typing.get_args(options)
    for name, value in values.items():
        if not (isinstance(value, str | int) and not isinstance(value, bool) and value in known):
            hint = did_you_mean(str(value), map(str, known))
            yield f'"{name}" must be one of {listed(known)} (it is {value!r:.60}).{hint}'


def serial_numbers(size: int, **values: list[int]) -> Iterator[str]:
    for name, chosen in values.items():
        in_range = all(_is_a(numbers.Integral, k) and 1 <= k <= size for k in chosen)
        if not (chosen and in_range and len(set(chosen)) == len(chosen)):
            yield f'"{name}" must hold different whole numbers from 1 to {size} (it holds {chosen!r:.60})'


def finite_array(name: str, value: Any, dtype: type = complex) -> Any:
    """A copy of `value` as an array of at least one dimension."""
    try:
        array: Any = np.array(value, dtype, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'"{name}" must be an array of numbers (it is {value!r:.60})') from None
    if not (array.size and (np.abs(array) <= _LARGEST).all()):
        raise InputError(f'"{name}" must hold finite numbers (it is {value!r:.60})')
    return array


def unit_current(power_factor: float) -> complex:
    """A current of 1 A against a voltage at angle 0. A negative power factor leads."""
    lag = math.sqrt(1 - power_factor**2)
    return complex(abs(power_factor), lag if power_factor < 0 else -lag)
