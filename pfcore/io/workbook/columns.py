"""The columns of a table, as they follow from the fields of a record."""

import enum
import types
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

from pfcore.docstrings import attributes
from pfcore.record import Record, record_class_in


class Holds(enum.Enum):
    TEXT = enum.auto()
    FLAG = enum.auto()
    NUMBER = enum.auto()
    NUMBER_OR_LIST = enum.auto()
    LIST = enum.auto()
    """Of numbers, or of lists of them."""
    TEXTS = enum.auto()
    COMPLEX = enum.auto()
    CHOICE = enum.auto()
    ANYTHING = enum.auto()
    """Written as JSON."""


class Column(NamedTuple):
    name: str
    holds: Holds = Holds.TEXT
    path: tuple[str, ...] = ()
    """The field, after the fields of any records that hold it. Empty for a column that is no field."""
    part: str = ""
    """"real" or "imag", for half of a complex number."""
    choices: tuple[Any, ...] = ()
    is_optional: bool = True
    """Whether it may be None, so that a dash can stand for an empty cell."""
    owner: type[Record] | None = None
    note: str = ""

    def explanation(self) -> str:
        if self.owner is None:
            return self.note
        field = self.owner.model_fields[self.path[-1]]
        text = " ".join(attributes(self.owner).get(self.path[-1], "").replace("`", "").split())
        part = {"real": "The resistance, or real part, of: ", "imag": "The reactance, or imaginary part, of: "}
        default = "" if field.is_required() or field.default in (None, (), "") else f" If empty: {field.default}."
        required = " Required." if field.is_required() and len(self.path) == 1 else ""
        return f"{part.get(self.part, '')}{text}{required}{default}"


def columns_of(cls: type[Record], *, with_whole_complex: bool = False) -> list[Column]:
    """A column for each field, the name and the required ones first. Lists of records have tables of their own.

    A complex number takes two columns, as `r1_ohm` and `x1_ohm` for `z1_ohm`. A reader also takes it whole.
    """
    columns = list(_columns(cls, (), with_whole_complex))
    required = {name for name, field in cls.model_fields.items() if field.is_required()}
    return sorted(columns, key=lambda column: (column.name != "name", column.path[0] not in required))


def inner_tables(cls: type[Record]) -> dict[str, type[Record]]:
    """The fields that hold lists of records, such as a line's sections."""
    found = {name: record_class_in(field.annotation) for name, field in cls.model_fields.items()}
    return {
        name: inner
        for name, inner in found.items()
        if inner is not None and inner not in _alternatives(cls.model_fields[name].annotation)
    }


def _columns(cls: type[Record], within: tuple[str, ...], with_whole_complex: bool) -> Iterator[Column]:
    tables = inner_tables(cls)
    for name, field in cls.model_fields.items():
        path, kinds = (*within, name), _alternatives(field.annotation)
        if name in tables and not within:
            continue
        if name not in tables and (inner := record_class_in(field.annotation)):
            yield from _columns(inner, path, with_whole_complex)
            continue
        choices = tuple(choice for kind in kinds if _is_choice(kind) for choice in typing.get_args(kind))
        column = Column(".".join(path), _holds(kinds), path, "", choices, field.default is None, cls)
        halves = _halves(name) if column.holds is Holds.COMPLEX else {}
        if not cls.model_fields.keys().isdisjoint(halves.values()):
            halves = {}
        for part, half in halves.items():
            yield column._replace(name=".".join((*within, half)), holds=Holds.NUMBER, part=part)
        if with_whole_complex or not halves:
            yield column


def _halves(name: str) -> dict[str, str]:
    """`z1_ohm` gives `r1_ohm` and `x1_ohm`; `earthing_ohm` gives `earthing_r_ohm` and `earthing_x_ohm`."""
    words = name.split("_")
    at = next((k for k, word in enumerate(words) if word.rstrip("012") == "z"), None)
    if at is None:
        at, words = len(words) - 1, [*words[:-1], "z", words[-1]]
    return {
        part: "_".join([*words[:at], letter + words[at][1:], *words[at + 1 :]])
        for part, letter in (("real", "r"), ("imag", "x"))
    }


def _alternatives(annotation: Any) -> list[Any]:
    """The types that a field may have, None aside."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for each in arguments for kind in _alternatives(each)]
    return [] if annotation is type(None) else [annotation]


def _is_choice(kind: Any) -> bool:
    return typing.get_origin(kind) is typing.Literal


def _holds(kinds: list[Any]) -> Holds:
    items = {item for kind in kinds if typing.get_origin(kind) is tuple for item in _items(kind)}
    plain = {kind for kind in kinds if typing.get_origin(kind) is not tuple}
    if any(map(_is_choice, plain)) and all(_is_choice(kind) or kind in (int, float) for kind in plain) and not items:
        return Holds.CHOICE
    if items and items | plain <= {int, float}:
        return Holds.NUMBER_OR_LIST if plain else Holds.LIST
    if items:
        return Holds.TEXTS if items == {str} and not plain else Holds.ANYTHING
    for holds, allowed in ((Holds.TEXT, {str}), (Holds.FLAG, {bool}), (Holds.NUMBER, {int, float})):
        if plain <= allowed:
            return holds
    return Holds.COMPLEX if plain == {complex} else Holds.ANYTHING


def _items(kind: Any) -> set[Any]:
    """The types at the bottom of nested tuples."""
    if typing.get_origin(kind) is not tuple:
        return {kind}
    inner = (each for argument in typing.get_args(kind) if argument is not ... for each in _alternatives(argument))
    return {item for each in inner for item in _items(each)}
