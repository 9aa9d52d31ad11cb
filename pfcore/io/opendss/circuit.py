"""What a script has defined so far, and what was found wrong with it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from pfcore.errors import InputError, did_you_mean
from pfcore.io.opendss.lexer import ScriptError, shown
from pfcore.io.opendss.script_files import ScriptFiles

if TYPE_CHECKING:
    from pfcore.io.opendss.classes.base import Element, ScriptObject

Place = tuple[str, int]
"""A file's name and a line's number."""
T = TypeVar("T", bound="ScriptObject")

MAX_PROBLEMS = 500
_MAX_HINTS = 20


class UndefinedError(ScriptError):
    """A statement names an object that does not exist."""


@dataclass
class Log:
    """Problems, warnings and counts of what was skipped."""

    origin: str
    place: Place = ("", 0)
    problems: list[str] = field(default_factory=list)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    _hints_given: int = 0
    lacks_file: bool = False
    skipped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By the sort of thing, and its name."""
    culprits: set["ScriptObject | None"] = field(default_factory=set)

    def where(self, about: "ScriptObject | None", place: Place | None) -> str:
        file, line = place or self.place
        return f"{file}, line {line}" + (f", {about.label}" if about else "")

    def add_problem(self, cause: object, about: "ScriptObject | None" = None, place: Place | None = None) -> None:
        self.problems.append(f"{self.where(about, place)}: {cause}")
        if len(self.problems) >= MAX_PROBLEMS:
            self.stop("reading stopped here, after so many problems")

    def add_error(self, error: Exception, about: "ScriptObject | None" = None, *, field: str = "") -> None:
        self.culprits.add(about)
        # What an unread file would have defined is not a problem of its own.
        if not (self.lacks_file and isinstance(error, UndefinedError)):
            self.add_problem(f"{field}: {cause_of(error)}" if field else cause_of(error), about)

    def stop(self, cause: str) -> None:
        """Give up, at a limit."""
        raise InputError([*self.problems, f"{self.where(None, None)}: {cause}"], self.origin)

    def warning(self, cause: str, about: "ScriptObject | None" = None, place: Place | None = None) -> None:
        """Note something that OpenDSS accepts, but the writer hardly meant. Each cause gives one warning."""
        self.warnings.setdefault(cause, []).append(self.where(about, place))

    def hint(self, typed: str, known: "dict[str, T] | dict[str, str] | list[str]") -> str:
        self._hints_given += 1
        return did_you_mean(typed, known) if self._hints_given <= _MAX_HINTS else ""

    def check(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), self.origin)

    def all_warnings(self) -> list[str]:
        return [
            f"{places[0]}{f' (and {len(places) - 1:,} more)' * (len(places) > 1)}: {cause}"
            for cause, places in self.warnings.items()
        ]


@dataclass(eq=False)
class DssCircuit:
    """The objects and settings that `Clear` removes."""

    log: Log
    files: ScriptFiles
    frequency_hz: float
    base_frequency_hz: float
    """What new objects take as their `basefreq`."""
    frequency_is_known: bool = False
    """Whether the script or the caller states it."""
    base_frequencies: dict[float, "ScriptObject"] = field(default_factory=dict)
    """Each `basefreq` that the script gives, with the first object that has it."""
    name: str | None = None
    objects: defaultdict[str, dict[str, "ScriptObject"]] = field(default_factory=lambda: defaultdict(dict))
    """By class, then by name in lower case."""
    elements: list["Element"] = field(default_factory=list)
    unsettled: dict["Element", None] = field(default_factory=dict)
    """The elements changed since OpenDSS last built its matrices."""
    built: int = 0
    """How many elements there were then."""
    last_copied: "ScriptObject | None" = None
    """The object that `like=` has named since one was last chosen."""
    load_multiplier: float = 1.0
    generation_multiplier: float = 1.0
    year: int = 0
    growth_pct: float = 2.5
    hour: float = 0.0
    price: float = 25.0
    shape_kind: str | None = None
    """Daily, yearly or duty, if the script has chosen such a mode."""
    by_shape_class: bool = False
    """Whether the mode is one that takes its shapes from `shape_class`."""
    shape_class: str | None = None
    earth_model: str = "deri"
    last_earth_model: str = "deri"
    """That of the line whose constants were computed last."""
    positive_sequence: bool = False
    long_lines: bool = False
    loads_as_admittances: bool = False
    controls_off: bool = False
    allow_duplicates: bool = False
    voltage_bases_kv: tuple[float, ...] = (0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0)
    applied_bases_kv: tuple[float, ...] = ()
    bus_kv: dict[str, float] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)

    def all(self, cls: type[T]) -> list[T]:
        return list(self.objects[cls.kind].values())  # type: ignore[arg-type]

    def find(self, cls: type[T], name: str) -> T:
        known = self.objects[cls.kind]
        try:
            return known[name.lower()]  # type: ignore[return-value]
        except KeyError:
            if built_in := cls.built_in(self, name.lower()):
                return built_in
            raise UndefinedError(f"{cls.kind} {shown(name)} is not defined yet.{self.log.hint(name, known)}") from None

    def settle(self) -> None:
        """Do what OpenDSS puts off until it builds its matrices."""
        for element in sorted(self.unsettled, key=lambda element: element.position):
            try:
                element.settle()
            except (ScriptError, ArithmeticError) as error:
                element.unusable = cause_of(error)
        self.unsettled.clear()


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, ScriptError) else "the values give no finite result"
