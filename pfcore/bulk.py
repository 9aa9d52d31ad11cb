"""Makes many records at once, with the same checks as one by one.

A field is checked as a column: names all together, numbers by their extremes, and anything else once for each distinct
value. `Network(loads=[{...}, ...])` comes here by itself, so a reader need only hand it tables of fields.
"""

import functools
import itertools
import math
import typing
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from pfcore.errors import InputError
from pfcore.lazy import collector_paused
from pfcore.record import Name, R, Record, are_names, describe_problems, record_class_in, unchecked_copies

MIN_ROWS = 200
"""Fewer are made one by one, since preparing a field's check takes as long as making dozens of records."""

_SCALARS = frozenset([str, int, bool, float, complex, type(None)])


class _NotInBulkError(Exception):
    """Something is wrong or unusual, which making the records one by one will describe or deal with."""


def make_records(cls: type[R], rows: Sequence[dict[str, Any]]) -> tuple[R, ...]:
    """A record for each row of fields, equal to `cls(**row)`.

    Raises `InputError` with the problems of all rows. The first place of each problem has the row's position.
    """
    if (records := try_in_bulk(cls, rows)) is not None:
        return records
    made, problems = [], []
    for position, row in enumerate(rows):
        try:
            made.append(cls.model_validate(row))
        except ValidationError as error:
            problems += describe_problems(cls, row, error, position)
    if problems:
        raise InputError(problems)
    return tuple(made)


def try_in_bulk(cls: type[R], rows: Sequence[Any]) -> tuple[R, ...] | None:
    """The records for these rows, each a dict of fields or a record already; None if they must be made one by one."""
    types = set(map(type, rows))
    if types <= {cls}:
        return tuple(rows)
    if len(rows) < MIN_ROWS or not types <= {cls, dict}:
        return None
    try:
        with collector_paused():
            return tuple(_records(cls, rows))
    except (_NotInBulkError, ValidationError):
        return None


def _records(cls: type[R], rows: Sequence[Any]) -> list[R]:
    if set(map(type, rows)) == {dict} and len(layouts := set(map(tuple, rows))) == 1:
        return _like_records(cls, layouts.pop(), rows)
    positions_of = defaultdict(list)
    for position, row in enumerate(rows):
        if type(row) is dict:
            positions_of[tuple(row)].append(position)
    records = list(rows)
    for fields, positions in positions_of.items():
        for position, record in zip(positions, _like_records(cls, fields, [rows[k] for k in positions]), strict=True):
            records[position] = record
    return records


def _like_records(cls: type[R], fields: tuple[str, ...], rows: Sequence[dict[str, Any]]) -> list[R]:
    """From rows that all give the same fields."""
    first = cls.model_validate(rows[0])
    if len(rows) < MIN_ROWS // 10 or not fields or not _has_plain_checks(cls):
        return [first, *map(cls.model_validate, rows[1:])]
    columns = {field: _checked_column(cls, field, list(map(itemgetter(field), rows))) for field in fields}
    records = unchecked_copies(first, columns)
    try:
        if any(itertools.chain.from_iterable(map(cls.find_problems, records))):
            raise _NotInBulkError
    except ValueError:
        raise _NotInBulkError from None
    return records


def _has_plain_checks(cls: type[Record]) -> bool:
    """Whether the types of its fields and its `find_problems` are all that check it."""
    decorators = cls.__pydantic_decorators__
    return len(decorators.model_validators) == 1 and not decorators.field_validators and not cls.__private_attributes__


def _checked_column(cls: type[Record], field: str, values: list[Any]) -> list[Any]:
    check, types = _field_check(cls, field), set(map(type, values))
    if types == {str} and _is_name(cls, field):
        if not are_names(values):
            raise _NotInBulkError
        return values
    if types == {float} and math.isfinite(sum(values)):
        # The numbers that a field takes are an interval, perhaps without zero.
        probes = [min(values), max(values), min(values, key=abs)]
        if all(type(checked := check(probe)) is float and checked == probe for probe in probes):
            return values
    if (inner := record_class_in(cls.model_fields[field].annotation)) and types <= {list, tuple}:
        return _nested_column(inner, check, values)
    # 1, 1.0 and True are equal as keys, and need not be equally valid.
    if len(types - {type(None)}) <= 1 and types <= _SCALARS - {float, complex}:
        checked_of = {value: check(value) for value in set(values)}
        return list(map(checked_of.__getitem__, values))
    checked_of = {key: check(value) for key, value in dict(zip(map(id, values), values, strict=True)).items()}
    return list(map(checked_of.__getitem__, map(id, values)))


def _nested_column(inner: type[Record], check: Any, values: list[Any]) -> list[Any]:
    """A field that holds a list of records, such as a transformer's windings."""
    rows = list(itertools.chain.from_iterable(values))
    if not set(map(type, rows)) <= {inner, dict}:
        raise _NotInBulkError
    records = iter(_records(inner, rows))
    column = [tuple(itertools.islice(records, len(value))) for value in values]
    # What is left to check is the length of the lists.
    for of_its_length in {len(value): value for value in column}.values():
        check(of_its_length)
    return column


@functools.cache
def _field_check(cls: type[Record], field: str) -> Any:
    about = cls.model_fields[field]
    annotation: Any = Annotated[about.annotation, *about.metadata] if about.metadata else about.annotation
    config = None if isinstance(annotation, type) and issubclass(annotation, Record) else cls.model_config
    return TypeAdapter(annotation, config=config).validate_python


def _is_name(cls: type[Record], field: str) -> bool:
    about = cls.model_fields[field]
    return about.annotation == Name | None or about.metadata[-1:] == [typing.get_args(Name)[-1]]
