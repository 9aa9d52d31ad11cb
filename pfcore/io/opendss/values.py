"""Numbers, flags, choices and matrices as a script writes them."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, TypeVar

from pfcore.errors import did_you_mean
from pfcore.io.opendss.lexer import ScriptError, shown, words

Matrix = tuple[tuple[float, ...], ...]
T = TypeVar("T")

_UNARY: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "sqr": lambda x: x * x,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "asin": lambda x: math.degrees(math.asin(x)),
    "acos": lambda x: math.degrees(math.acos(x)),
    "atan": lambda x: math.degrees(math.atan(x)),
}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}
_REGISTERS = 10
_LARGEST = 1e100


def number(text: str) -> float:
    """A number, or a sum in reverse Polish notation."""
    try:
        value = float(text)
    except ValueError:
        value = _reverse_polish(text)
    if -_LARGEST < value < _LARGEST and "_" not in text:
        return value
    raise ScriptError(f"{shown(text)} is not a usable number")


def _reverse_polish(text: str) -> float:
    """OpenDSS's calculator has ten registers, which start at zero. The last is the top."""
    stack, terms = [0.0] * _REGISTERS, text.lower().replace(",", " ").split()
    # OpenDSS would give zero for a lone sign, and the last of several numbers, as for "12,47".
    operands = [term for term in terms if term not in _UNARY and term not in _BINARY]
    if not operands or (operands == terms and len(set(terms)) > 1):
        raise ScriptError(f"{shown(text)} is not {'one' if operands else 'a'} number")
    try:
        for word in terms:
            if word in _UNARY:
                stack[-1] = _UNARY[word](stack[-1])
            elif word in _BINARY:
                stack = [stack[0], *stack[:-2], _BINARY[word](*stack[-2:])]
            elif word == "swap":
                stack[-2:] = stack[-1], stack[-2]
            elif word == "rolldn":
                stack = [stack[0], *stack[:-1]]
            else:
                stack = [*stack[1:], stack[-1] if word == "rollup" else math.pi if word == "pi" else float(word)]
    except (ValueError, ArithmeticError):
        raise ScriptError(f"{shown(text)} is not a number") from None
    return stack[-1]


def positive(text: str) -> float:
    value = number(text)
    if value <= 0:
        raise ScriptError(f"must be above zero (it is {value:g})")
    return value


def whole(text: str, least: int = -(10**9), most: int = 10**9) -> int:
    value = number(text)
    if value % 1 or not least <= value <= most:
        raise ScriptError(f"must be a whole number from {least:,} to {most:,} (it is {value:g})")
    return int(value)


def power_factor(text: str) -> float:
    value = number(text)
    if not 1e-100 < abs(value) <= 1:
        raise ScriptError(f"must lie between -1 and 1, and not be 0 (it is {value:g})")
    return value


def reactive_ratio(pf: float) -> float:
    """Q/P at a power factor, whose sign is that of the ratio."""
    return math.copysign(math.sqrt(1 / (pf * pf) - 1), pf)


def impedance(text: str) -> complex:
    parts = words(text)
    if len(parts) != 2:
        raise ScriptError(f"must be two numbers, [R, X] (it is {shown(text)})")
    return complex(number(parts[0]), number(parts[1]))


def symmetric_matrix(text: str, size: int, *, if_short: Callable[[], None] | None = None) -> Matrix:
    """A lower triangle with `|` between rows. Entries above the diagonal, and rows beyond `size`, do not count.

    With `if_short`, what is missing is zero, and that function is called unless the whole matrix is.
    """
    rows = [[number(word) for word in words(row)[: i + 1]] for i, row in enumerate(text.split("|", size)[:size])]
    if if_short and not any(map(any, rows)):
        return ((0.0,) * size,) * size
    if if_short and "|" in text and sum(map(len, rows)) < size * (size + 1) // 2:
        if_short()
        rows = [(row + [0.0] * size)[: i + 1] for i, row in enumerate((rows + [[]] * size)[:size])]
    if [len(row) for row in rows] != list(range(1, size + 1)):
        raise ScriptError(f'must be the lower triangle of a {size} x {size} matrix, with "|" between its rows')
    return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(size)) for i in range(size))


def abbreviations(names: Iterable[str]) -> dict[str, str]:
    """What each beginning of a name stands for: an exact name wins, else the first name that begins so."""
    ordered = list(names)
    short = {name[:length]: name for name in reversed(ordered) for length in range(1, len(name))}
    return short | {name: name for name in ordered}


class Choice(Generic[T]):
    """Reads one of a few words, or a beginning of it that is not ambiguous."""

    def __init__(self, meanings: Mapping[str, T], **exact: T) -> None:
        self._words = list(meanings)
        found: dict[str, set[T]] = {}
        for word, meaning in meanings.items():
            for length in range(1, len(word)):
                found.setdefault(word[:length], set()).add(meaning)
        self._meanings = {start: next(iter(all_)) for start, all_ in found.items() if len(all_) == 1}
        self._meanings |= {**meanings, **exact}

    @staticmethod
    def of(choices: str) -> "Choice[str]":
        return Choice({word: word for word in choices.split()})

    def __call__(self, text: str) -> T:
        try:
            return self._meanings[text.lower()]
        except KeyError:
            hint = did_you_mean(text, self._words)
            raise ScriptError(f"{shown(text)} is not one of {', '.join(self._words)}.{hint}") from None


class OddFlagError(ScriptError):
    """A flag that is no form of yes or no. OpenDSS goes by its first letter."""

    def __init__(self, text: str) -> None:
        self.meant = "yes" if text[:1].lower() in ("y", "t") else "no"
        super().__init__(f'OpenDSS takes {shown(text)} for "{self.meant}", by its first letter, and so does pfcore')


_FLAG = Choice({"yes": True, "no": False, "true": True, "false": False}, **{"0": False})


def flag(text: str) -> bool:
    try:
        return _FLAG(text)
    except ScriptError:
        raise OddFlagError(text) from None


is_delta = Choice({"wye": False, "delta": True, "y": False, "ln": False, "ll": True})
is_open = Choice({"open": True, "closed": False, "trip": True})
earth_model = Choice.of("deri carson fullcarson")
metres_in = Choice[float | None](
    {"none": None, "mi": 1609.344, "kft": 304.8, "km": 1000.0, "m": 1.0, "ft": 0.3048, "in": 0.0254, "cm": 0.01}
    | {"mm": 0.001, "miles": 1609.344, "meter": 1.0, "metre": 1.0},
    meters=1.0,
    metres=1.0,
)
