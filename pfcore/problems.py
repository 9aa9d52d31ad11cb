"""Problems with input, and notes, as data: where each is and of what sort. No logic should read their wording."""

from typing import Any, Literal, NamedTuple, Self

Code = Literal["invalid", "missing", "unknown_field", "inconsistent", "unknown_reference", "ambiguous", "duplicate"]


class Place(NamedTuple):
    """A record, such as a line or one of its sections."""

    kind: str
    name: str | None = None
    position: int | None = None
    """In the list that holds it, from 0, where that is known."""

    def __str__(self) -> str:
        if self.name is not None:
            return f'{self.kind} "{self.name}"'
        return self.kind if self.position is None else f"{self.kind} {self.position + 1}"


class Problem(str):
    """One thing that is wrong with the input. As text it is the message: the place, a colon, and the cause.

    It is text so that it can go wherever a message can. `InputError.details` holds those of an error.
    """

    __slots__ = ("cause", "code", "field", "item", "places", "reference")

    cause: str
    """The message without its place."""
    code: Code
    places: tuple[Place, ...]
    """The record at fault, then any inside it, such as a line and then its second section."""
    field: str | None
    """The innermost record's field at fault, or the first of several that disagree."""
    item: int | None
    """If that field is a list, the position of the item at fault, from 0."""
    reference: str | None
    """For "unknown_reference" and "ambiguous", the name as typed."""

    def __new__(
        cls,
        cause: str,
        field: str | None = None,
        code: Code = "invalid",
        places: tuple[Place, ...] = (),
        item: int | None = None,
        reference: str | None = None,
    ) -> Self:
        where = ", ".join(map(str, places))
        problem = super().__new__(cls, f"{where}: {cause}" if where else cause)
        problem.cause, problem.field, problem.code = cause, field, code
        problem.places, problem.item, problem.reference = places, item, reference
        return problem

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.cause, self.field, self.code, self.places, self.item, self.reference)

    @property
    def element(self) -> str | None:
        """The outermost record as "kind.name", if it has a name."""
        if not self.places or self.places[0].name is None:
            return None
        return f"{self.places[0].kind}.{self.places[0].name}"

    def within(self, *places: Place, field: str | None = None) -> "Problem":
        """The same problem, found inside these records. `field` serves if it names none itself."""
        return Problem(self.cause, self.field or field, self.code, (*places, *self.places), self.item, self.reference)

    def without_element(self) -> str:
        """The message without its outermost place, for a reader that names the file's own line or cell instead."""
        return str(Problem(self.cause, places=self.places[1:]))


def as_problem(message: str, code: Code = "invalid") -> Problem:
    """A plain message becomes a problem that has no place or field."""
    return message if isinstance(message, Problem) else Problem(message, code=code)


def inconsistent(field: str, cause: str) -> Problem:
    """The problem that a field does not go with the record's other fields."""
    return Problem(cause, field, "inconsistent")


def missing(field: str, cause: str) -> Problem:
    """The problem that a field is needed here, and not given."""
    return Problem(cause, field, "missing")


Topic = Literal["also_a_warning", "time_of_day", "too_few_phases"]


class _Note(str):
    """A note that some reader must tell from the others."""

    topic: Topic


def about(topic: Topic, text: str) -> str:
    """The note, marked with its topic. As text it is unchanged."""
    note = _Note(text)
    note.topic = topic
    return note


def topic_of(note: str) -> Topic | None:
    return note.topic if isinstance(note, _Note) else None
