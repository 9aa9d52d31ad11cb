"""One record of a file, whose fields are looked up by name and checked as they are taken."""

import math
from collections.abc import Container
from typing import Any

from pfcore.errors import InputError

_LARGEST = 1e100


class Fields:
    """A field that is absent or empty takes the default, and is a problem if there is none."""

    __slots__ = ("place", "values")

    def __init__(self, place: str, values: dict[str, Any]) -> None:
        self.place = place
        self.values = values

    def has(self, name: str) -> bool:
        value = self.values.get(name)
        return value is not None and value != "" and value == value

    def number(self, name: str, default: float | None = None) -> float:
        value = self.values.get(name)
        if value is None or value == "" or value != value:
            if default is None:
                raise InputError(f'"{name}" is missing')
            return default
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = self._respelt(value)
        if not -_LARGEST < number < _LARGEST:
            raise InputError(f'"{name}" must be a number (it is {value!r:.40})')
        return number

    def _respelt(self, value: Any) -> float:
        """A number as only this format writes it, or NaN."""
        return math.nan

    def optional(self, name: str) -> float | None:
        return self.number(name) if self.has(name) else None

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0.0), self.number(imaginary, 0.0))

    def whole(self, name: str, default: int | None = None, among: Container[int] | None = None) -> int:
        number = float(self.number(name, default))
        if not number.is_integer():
            raise InputError(f'"{name}" must be a whole number (it is {number:g})')
        if among is not None and int(number) not in among:
            raise InputError(f'"{name}" is {number:g}, which is not a code that can be imported')
        return int(number)

    def flag(self, name: str, default: bool = True) -> bool:
        return self.number(name, default) != 0

    def text(self, name: str, default: str = "") -> str:
        return (str(self.values[name]).strip() if self.has(name) else "") or default
