"""The base of everything a user describes: immutable, checked on creation, and the same in Python and in a file."""

import cmath
import functools
import itertools
import numbers
import operator
import re
import threading
import types
import typing
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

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
from pfcore.internal import internal
from pfcore.problems import Place, Problem, as_problem

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MAX_SHOWN_CHARACTERS = 60
_MAX_NAME_CHARACTERS = 500
_PLAIN_WORDS = (
    (r"^\w+ should", "must"),
    (" after validation", ""),
    (r"a valid dictionary or instance of (\w+)", r"a table of fields or a \1"),
    ("a valid tuple", "a list"),
    ("a valid string", "text, such as a name"),
    ("a valid number.*", "a number"),
    ("a valid integer.*", "a whole number"),
)
_UNIT = re.compile("k?(w|var|va|v|a)|[cm]?m|in|k?ft|mi(les?)?|pu|pct|ohm|rad")
# These four are all of a pydantic model's state. Its own `model_copy` takes five times as long as setting them.
_put_dict, _put_fields_set, _put_extra, _put_private = (
    vars(BaseModel)[slot].__set__
    for slot in ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
)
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


Name = Annotated[str, Field(max_length=_MAX_NAME_CHARACTERS), BeforeValidator(_as_text), AfterValidator(_checked_name)]
NOT_A_FLAG = BeforeValidator(_not_a_flag)
Count = Annotated[int, Field(ge=1), NOT_A_FLAG]
Whole = Annotated[int, Field(ge=0), NOT_A_FLAG]
Number = Annotated[float, BeforeValidator(_real)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_real)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_real)]
Complex = Annotated[complex, PlainValidator(_as_complex), PlainSerializer(lambda z: [z.real, z.imag])]
Impedance = Annotated[Complex, AfterValidator(_passive)]
Matrix = tuple[tuple[Number, ...], ...]

_FIRST_USE = threading.RLock()


def _compact(record: BaseModel) -> None:
    """Share the names of its fields with its like, which saves two thirds of its memory."""
    _put_dict(record, _shared_names(type(record)) | record.__dict__)
    _put_fields_set(record, _shared_set(frozenset(record.__pydantic_fields_set__)))


@functools.cache
def _shared_names(cls: type[BaseModel]) -> dict[str, Any]:
    """Python shares the keys of a plain object's dictionary, and of its copies (PEP 412)."""
    holder = type(cls.__name__, (), {})()
    for field in cls.model_fields:
        setattr(holder, field, None)
    return vars(holder)


@functools.lru_cache(maxsize=256)
def _shared_set(fields: frozenset[str]) -> set[str]:
    return set(fields)


class _Checked(type(BaseModel)):  # type: ignore[misc]
    """Turns pydantic's report into an `InputError`. A custom `__init__` would also run for nested records."""

    def __call__(cls, /, *unnamed: Any, **fields: Any) -> Any:
        if unnamed:
            raise InputError(f"{cls.__name__} takes its fields by name: {', '.join(cls.model_fields)}")
        if not cls.__pydantic_complete__:
            with _FIRST_USE:  # In older releases of pydantic, two threads must not finish a class at once.
                cls.model_rebuild()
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


@internal("find_problems", "find_warnings", "given_fields")
class Record(_Model):
    """Subclasses declare fields, each with a docstring for the reference manual, and override `find_problems`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    kind: ClassVar[str]
    """What messages call a record of this class."""

    def find_problems(self) -> Iterator[str]:
        """What is wrong with the fields taken together. Yield a `Problem` to name the field, or else plain text."""
        return iter(())

    @classmethod
    def _cross_check_valid_records(cls, fields: dict[str, Any]) -> list[Problem]:
        """More problems, when some of these fields have already failed."""
        return []

    def find_warnings(self) -> Iterable[str]:
        """What is possible but unlikely."""
        return iter(())

    def _created(self) -> None:
        """Runs when a caller, not another record, has made the record."""

    @model_validator(mode="after")
    def _check_fields_together(self) -> Self:
        if problems := list(self.find_problems()):
            raise InputError(as_problem(problem, "inconsistent") for problem in problems)
        _compact(self)
        return self

    def given_fields(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        fields = type(self).__pydantic_fields__
        return {
            name: value for name, value in self.__dict__.items() if name in fields and value != fields[name].default
        }

    def updated(self, **fields: Any) -> Self:
        """A copy with these fields changed, checked again."""
        return type(self)(**{**self.given_fields(), **fields})

    if not TYPE_CHECKING:

        def __setattr__(self, field: str, value: Any) -> None:
            raise InputError(f"a {type(self).__name__} is frozen. For a changed copy, use updated({field}=...)")

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return list(self.given_fields().items())


R = TypeVar("R", bound=Record)


@internal("place", "placed_problem")
class Named(Record):
    """A record that others refer to."""

    name: Name
    """Kept as typed; unique within its kind without regard to letter case."""

    @property
    def place(self) -> str:
        return f'{self.kind} "{self.name}"'

    def placed_problem(self, problem: str, field: str | None = None, *inner: Place) -> Problem:
        """The problem, as one of this record or of the `inner` records that it holds."""
        return as_problem(problem, "inconsistent").within(Place(self.kind, self.name), *inner, field=field)


def are_names(texts: Sequence[str]) -> bool:
    """Whether each of these texts is a valid `Name`. It is much quicker than asking of each."""
    lengths = set(map(len, texts))
    return (
        0 not in lengths
        and max(lengths, default=0) <= _MAX_NAME_CHARACTERS
        and not _CONTROL_CHARACTER.search("".join(texts))
        and list(map(str.strip, texts)) == list(texts)
    )


def unchecked_copy(record: R, fields: dict[str, Any]) -> R:
    """A copy with these fields, which the caller knows to be valid and of the types that checking would give."""
    copy = object.__new__(type(record))
    given = record.__pydantic_fields_set__
    _put_dict(copy, record.__dict__ | fields)
    _put_fields_set(copy, given if given.issuperset(fields) else given.union(fields))
    _put_extra(copy, None)
    _put_private(copy, None)
    return copy


def unchecked_copies(record: R, columns: Mapping[str, Sequence[Any]]) -> list[R]:
    """Likewise a copy for each row of these columns, which are fields that the record was given.

    Each loop is a `map`, which runs in C and takes half the time of a loop in Python.
    """
    count = len(next(iter(columns.values())))
    dicts = list(map(dict.copy, itertools.repeat(record.__dict__, count)))
    for field, values in columns.items():
        deque(map(operator.setitem, dicts, itertools.repeat(field), values), maxlen=0)
    copies = list(map(object.__new__, itertools.repeat(type(record), count)))
    deque(map(_put_dict, copies, dicts), maxlen=0)
    for put, value in ((_put_fields_set, record.__pydantic_fields_set__), (_put_extra, None), (_put_private, None)):
        deque(map(put, copies, itertools.repeat(value)), maxlen=0)
    return copies


def with_lists(cls: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with any that can be read only once as a list. A set is refused, since order matters."""
    if sets := [field for field, value in fields.items() if type(value) in _UNORDERED]:
        place = _place_of(cls, fields, None)
        raise InputError(
            Problem(f'"{field}" must be a list. A set has no order', field).within(place) for field in sets
        )
    return {field: list(value) if type(value) in _READ_ONCE else value for field, value in fields.items()}


def unusual(record: Record, low: float, high: float, question: str, *fields: str) -> Iterator[str]:
    """A warning for each of these fields that is neither zero nor in this range."""
    for field in fields:
        if (value := getattr(record, field)) and not low <= value <= high:
            yield f'"{field}" is {value:g}, which is unusual. {question}'


def issue_warnings(*records: Named) -> None:
    """For records that are used without a network, which would do this."""
    for record in records:
        for warning in record.find_warnings():
            warn(f"{record.place}: {warning}")


def record_class_in(annotation: Any) -> type[Record] | None:
    """The record class that a field holds, alone or in a tuple."""
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return annotation
    return next(filter(None, map(record_class_in, typing.get_args(annotation))), None)


def describe_problems(
    cls: type[Record], fields: Any, error: ValidationError, position: int | None = None
) -> list[Problem]:
    """Pydantic's report as problems that say where and what. `position` is the record's, in a list of its like."""
    details = error.errors(include_url=False)
    problems: list[Problem] = []
    # A list whose items are all wrong is not too short as well.
    with_bad_items = {detail["loc"][:-1] for detail in details}
    for detail in details:
        path = detail["loc"]
        if detail["type"] == "too_short" and path in with_bad_items:
            continue
        if len(path) > 1 and isinstance(lone := fields.get(path[0]), Record):
            problems.append(Problem(f'"{path[0]}" must be a list. Put the {lone.kind} in [brackets]', str(path[0])))
            continue
        places, owner, inside = _locate(cls, fields, path, position)
        problems += (problem.within(*places) for problem in _causes(detail, owner, inside))
    return list(dict.fromkeys(problems))


def _place_of(cls: type[Record], fields: Any, position: int | None) -> Place:
    name = fields.get("name") if isinstance(fields, Mapping) else None
    return Place(
        cls.kind, _shortened(str(name), _MAX_NAME_CHARACTERS) if isinstance(name, str | int) else None, position
    )


def _locate(
    cls: type[Record], fields: Any, path: Sequence[int | str], position: int | None
) -> tuple[list[Place], type[Record], list[int | str]]:
    """Follow pydantic's path to the innermost record: the places on the way, its class, and the rest of the path."""
    places = [] if cls.kind == "network" else [_place_of(cls, fields, position)]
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
        places.append(_place_of(cls, fields, position))
    return places, cls, steps


def _causes(detail: ErrorDetails, owner: type[Record], path: Sequence[int | str]) -> list[Problem]:
    """`path` is the field of the owner, then the positions of any items in it."""
    field = str(path[0]) if path else None
    raised = detail.get("ctx", {}).get("error")
    if isinstance(raised, InputError):
        return [problem.within(field=field) for problem in raised.details]
    items = [step for step in path[1:] if isinstance(step, int)]
    subject = "it" if field is None else f'"{_shortened(field)}"' + "".join(f", item {item + 1}" for item in items)
    if detail["type"] == "extra_forbidden":
        return [
            Problem(f"unknown field {subject}.{_field_hint(str(detail['loc'][-1]), owner)}", field, "unknown_field")
        ]
    if detail["type"] == "missing":
        return [Problem(f"field {subject} is missing", field, "missing")]
    rule = str(raised) if raised else _in_plain_words(detail["msg"])
    hint = ""
    if detail["type"] == "literal_error" and isinstance(detail["input"], str):
        hint = did_you_mean(detail["input"], re.findall(r"'([^']*)'", detail["ctx"]["expected"]))
    cause = f"{subject} {rule} (it is {_shortened(repr(detail['input']))}).{hint}"
    return [Problem(cause, field, item=items[0] if items else None)]


def _in_plain_words(rule: str) -> str:
    """Pydantic's wording of a rule, for someone who does not write Python."""
    for pattern, words in _PLAIN_WORDS:
        rule = re.sub(pattern, words, rule)
    return rule


def _field_hint(typed: str, owner: type[Record]) -> str:
    hint = did_you_mean(typed, owner.model_fields)
    # Renaming "p_kw" as the hint says, and no more, would make it a thousand times too large.
    stem, _, unit = typed.casefold().rpartition("_")
    other_unit = bool(_UNIT.fullmatch(unit)) and f'"{stem}_' in hint and not hint.endswith(f'_{unit}"?')
    return f"{hint} If so, convert the value to that unit." if other_unit else hint


def _shortened(text: str, most: int = _MAX_SHOWN_CHARACTERS) -> str:
    text = _CONTROL_CHARACTER.sub("?", text)
    return text if len(text) <= most else text[:most] + "..."
