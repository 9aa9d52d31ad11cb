"""The base of everything a user describes: immutable, checked on creation, and the same in Python and in a file."""

import cmath
import itertools
import numbers
import re
import types
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from pfcore.errors import InputError, did_you_mean, warn

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MAX_SHOWN_CHARACTERS = 60
_UNIT = re.compile("k?(w|var|va|v|a)|[cm]?m|in|k?ft|mi(les?)?|pu|pct|ohm|rad")
_UNORDERED = frozenset([set, frozenset])
_READ_ONCE = frozenset([types.GeneratorType, map, filter, zip, itertools.chain])
_ODD_COLLECTIONS = _UNORDERED | _READ_ONCE


def _as_text(name: Any) -> Any:
    """A whole number may serve as a name. A decimal one may not: 1.10 would lose a digit, and NaN is an empty cell."""
    if type(name) is str or isinstance(name, bool) or not isinstance(name, numbers.Real):
        return name
    if not isinstance(name, numbers.Integral):
        raise ValueError("must be text, in quotes, or a whole number")
    return str(name)


def _checked_name(name: str) -> str:
    if not name or name != name.strip():
        raise ValueError("must not be empty, or begin or end with a space")
    if _CONTROL_CHARACTER.search(name):
        raise ValueError("must not hold control characters")
    return name


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, (bool, np.bool_)):
        raise ValueError("must be a number, not true or false")
    return value


def _real(value: Any) -> Any:
    if type(value) is not float and isinstance(_not_a_flag(value), np.complexfloating):
        raise ValueError("must be a real number")
    return value


def _as_complex(value: Any) -> complex:
    try:
        if isinstance(value, list | tuple):
            real, imaginary = value
            number = complex(float(_real(real)), float(_real(imaginary)))
        else:
            number = complex(value.replace(" ", "") if isinstance(value, str) else _not_a_flag(value))
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must be a complex number, written [real, imaginary] in a file") from None
    if not cmath.isfinite(number):
        raise ValueError("must be a finite number")
    return number


def _passive(z: complex) -> complex:
    if z.real < 0:
        raise ValueError("has a negative resistance")
    return z


Name = Annotated[str, Field(max_length=500), BeforeValidator(_as_text), AfterValidator(_checked_name)]
NOT_A_FLAG = BeforeValidator(_not_a_flag)
Count = Annotated[int, Field(ge=1), NOT_A_FLAG]
Whole = Annotated[int, Field(ge=0), NOT_A_FLAG]
Number = Annotated[float, BeforeValidator(_real)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_real)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_real)]
Complex = Annotated[complex, PlainValidator(_as_complex), PlainSerializer(lambda z: [z.real, z.imag])]
Impedance = Annotated[Complex, AfterValidator(_passive)]
Matrix = tuple[tuple[Number, ...], ...]


class _Checked(type(BaseModel)):  # type: ignore[misc]
    """Turns pydantic's report into an `InputError`. A custom `__init__` would also run for nested records."""

    def __call__(cls, /, *unnamed: Any, **fields: Any) -> Any:
        if unnamed:
            raise InputError(f"{cls.__name__} takes its fields by name: {', '.join(cls.model_fields)}")
        if not _ODD_COLLECTIONS.isdisjoint(map(type, fields.values())):
            fields = with_lists(cls, fields)
        try:
            record = super().__call__(**fields)
        except ValidationError as error:
            problems = describe_problems(cls, fields, error)
            raise InputError(dict.fromkeys(problems + cls._cross_check_valid_records(fields))) from None
        record._created()
        return record


if TYPE_CHECKING:
    _Model = BaseModel
else:

    class _Model(BaseModel, metaclass=_Checked):
        model_config = ConfigDict(defer_build=True)


class Record(_Model):
    """Subclasses declare fields, each with a docstring for the reference manual, and override `_problems`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    kind: ClassVar[str]
    """What messages call a record of this class."""

    def _problems(self) -> Iterator[str]:
        """What is wrong with the fields taken together."""
        return iter(())

    @classmethod
    def _cross_check_valid_records(cls, fields: dict[str, Any]) -> list[str]:
        """More faults, when some of these fields have already failed."""
        return []

    def _warnings(self) -> Iterable[str]:
        """What is possible but unlikely."""
        return iter(())

    def _created(self) -> None:
        """Runs when a caller, not another record, has made the record."""

    @model_validator(mode="after")
    def _refuse_problems(self) -> Self:
        if problems := list(self._problems()):
            raise InputError(problems)
        return self

    def _given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        fields = type(self).model_fields
        return {
            name: value for name, value in self.__dict__.items() if name in fields and value != fields[name].default
        }

    def updated(self, **fields: Any) -> Self:
        """A copy with these fields changed, checked again."""
        return type(self)(**{**self._given(), **fields})

    if not TYPE_CHECKING:

        def __setattr__(self, field: str, value: Any) -> None:
            raise InputError(f"a {type(self).__name__} is frozen. For a changed copy, use updated({field}=...)")

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return list(self._given().items())


class Named(Record):
    """A record that others refer to."""

    name: Name
    """Kept as typed; unique within its kind without regard to letter case."""

    @property
    def _place(self) -> str:
        return f'{self.kind} "{self.name}"'


def with_lists(cls: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with any that can be read only once as a list. A set is refused, since order matters."""
    if sets := [field for field, value in fields.items() if type(value) in _UNORDERED]:
        raise InputError(f'{_label(cls, fields, None)}: "{field}" must be a list. A set has no order' for field in sets)
    return {field: list(value) if type(value) in _READ_ONCE else value for field, value in fields.items()}


def unusual(record: Record, low: float, high: float, question: str, *fields: str) -> Iterator[str]:
    """A warning for each of these fields that is neither zero nor in this range."""
    for field in fields:
        if (value := getattr(record, field)) and not low <= value <= high:
            yield f'"{field}" is {value:g}, which is unusual. {question}'


def issue_warnings(*records: Named) -> None:
    """For records that are used without a network, which would do this."""
    for record in records:
        for warning in record._warnings():
            warn(f"{record._place}: {warning}")


def record_class_in(annotation: Any) -> type[Record] | None:
    """The record class that a field holds, alone or in a tuple."""
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return annotation
    return next(filter(None, map(record_class_in, typing.get_args(annotation))), None)


def describe_problems(cls: type[Record], fields: Any, error: ValidationError) -> list[str]:
    """One line for each fault, saying where and what."""
    details = error.errors(include_url=False)
    lines: list[str] = []
    # A list whose items are all at fault is not too short as well.
    with_bad_items = {detail["loc"][:-1] for detail in details}
    for detail in details:
        if detail["type"] == "too_short" and detail["loc"] in with_bad_items:
            continue
        if len(detail["loc"]) > 1 and isinstance(lone := fields.get(detail["loc"][0]), Record):
            lines.append(f'"{detail["loc"][0]}" must be a list. Put the {lone.kind} in [brackets]')
            continue
        place, owner, field = _locate(cls, fields, detail["loc"])
        for cause in _causes(detail, owner, field):
            lines.append(f"{place}: {cause}" if place else cause)
    return list(dict.fromkeys(lines))


def _label(cls: type[Record], fields: Any, position: int | None) -> str:
    name = fields.get("name") if isinstance(fields, Mapping) else None
    if isinstance(name, str | int):
        return f'{cls.kind} "{_shortened(str(name))}"'
    return cls.kind if position is None else f"{cls.kind} {position + 1}"


def _locate(cls: type[Record], fields: Any, path: Sequence[int | str]) -> tuple[str, type[Record], str]:
    """Follow pydantic's path to the innermost record: its place in words, its class, and the field at fault."""
    places = [] if cls.kind == "network" else [_label(cls, fields, None)]
    steps = list(path)
    while steps and isinstance(fields, Mapping) and steps[0] in cls.model_fields:
        inner = record_class_in(cls.model_fields[str(steps[0])].annotation)
        value, position = fields.get(steps[0]), None
        if len(steps) > 1 and isinstance(steps[1], int) and isinstance(value, Sequence):
            position = steps[1]
            value = value[position]
        if inner is None or not isinstance(value, Mapping):
            break
        cls, fields, steps = inner, value, steps[1 if position is None else 2 :]
        places.append(_label(cls, fields, position))
    items = "".join(f", item {step + 1}" for step in steps[1:] if isinstance(step, int))
    return ", ".join(places), cls, f'"{_shortened(str(steps[0]))}"{items}' if steps else ""


def _causes(detail: ErrorDetails, owner: type[Record], field: str) -> list[str]:
    raised = detail.get("ctx", {}).get("error")
    if isinstance(raised, InputError):
        return list(raised.problems)
    if detail["type"] == "extra_forbidden":
        return [f"unknown field {field}.{_field_hint(str(detail['loc'][-1]), owner)}"]
    if detail["type"] == "missing":
        return [f"field {field} is missing"]
    rule = str(raised) if raised else re.sub(r"^\w+ should", "must", detail["msg"]).replace(" after validation", "")
    rule = re.sub(r"a valid dictionary or instance of (\w+)", r"a table of fields or a \1", rule)
    rule = rule.replace("a valid tuple", "a list").replace("a valid string", "text, such as a name")
    rule = re.sub("a valid integer.*", "a whole number", re.sub("a valid number.*", "a number", rule))
    hint = ""
    if detail["type"] == "literal_error" and isinstance(detail["input"], str):
        hint = did_you_mean(detail["input"], re.findall(r"'([^']*)'", detail["ctx"]["expected"]))
    return [f"{field or 'it'} {rule} (it is {_shortened(repr(detail['input']))}).{hint}"]


def _field_hint(typed: str, owner: type[Record]) -> str:
    hint = did_you_mean(typed, owner.model_fields)
    # Renaming "p_kw" as the hint says, and no more, would make it a thousand times too large.
    stem, _, unit = typed.casefold().rpartition("_")
    other_unit = bool(_UNIT.fullmatch(unit)) and f'"{stem}_' in hint and not hint.endswith(f'_{unit}"?')
    return hint + " If so, convert the value to that unit." * other_unit


def _shortened(text: str) -> str:
    text = _CONTROL_CHARACTER.sub("?", text)
    return text if len(text) <= _MAX_SHOWN_CHARACTERS else text[:_MAX_SHOWN_CHARACTERS] + "..."
