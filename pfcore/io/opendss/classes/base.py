"""What a script has defined so far, and how each of its objects takes its properties.

A class lists its properties in OpenDSS's order. One that matters is an attribute, whose default's type says how to
read it, unless there is a method `set_<property>`. A method `after_<property>` holds its side effects.
"""

import functools
import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

from pfcore.io.opendss import values
from pfcore.io.opendss.lexer import Item, ScriptError, shown
from pfcore.io.opendss.log import Log, UndefinedError, cause_of
from pfcore.io.opendss.script_files import ScriptFiles

MAX_CONDUCTORS = 64

T = TypeVar("T", bound="ScriptObject")
Reader = Callable[[str], Any]
Setter = Callable[[Any, str], None]

_READERS: dict[type, Reader] = {float: values.number, int: values.whole, bool: values.flag, str: str}


@functools.cache
def _split(names: str) -> tuple[str, ...]:
    """Interned, which makes them several times quicker as the names of attributes."""
    return tuple(map(sys.intern, names.split()))


@functools.lru_cache(maxsize=16)
def conductor_count(text: str) -> int:
    return values.whole(text, 1, MAX_CONDUCTORS)


def positives(names: str) -> dict[str, Reader]:
    return dict.fromkeys(names.split(), values.positive)


def replaced(items: tuple[Any, ...], index: int, item: Any) -> tuple[Any, ...]:
    return (*items[:index], item, *items[index + 1 :])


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


class ScriptObject:
    """Values are immutable, so that `like=` can share them."""

    kind: ClassVar[str]
    properties: ClassVar[str] = ""
    without_effect: ClassVar[str] = ""
    """The properties that cannot change a power flow."""
    refused: ClassVar[dict[str, str]] = {}
    """The properties that would change it and are not modelled, each with what it stands for."""
    readers: ClassVar[dict[str, Reader]] = {}
    copied: ClassVar[str] = ""
    """The attributes that `like=` copies."""

    dynamic_variables: tuple[str, ...] = ()
    """Those of a DynamicExp, which its statements may set as if they were properties. They act only in dynamics."""

    _names: ClassVar[list[str]]
    _setters: ClassVar[list[Setter]]
    _positions: ClassVar[dict[str, int]]

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        self.circuit = circuit
        self.name = name
        self.place = circuit.log.place
        self.basefreq = circuit.base_frequency_hz

    def __init_subclass__(cls) -> None:
        cls._names = cls.properties.split()
        cls._setters = [cls._setter(name) for name in cls._names]
        position = {name: index for index, name in enumerate(cls._names)}
        cls._positions = {short: position[name] for short, name in values.abbreviations(cls._names).items()}

    @classmethod
    def _setter(cls, name: str) -> Setter:
        attribute = sys.intern(name.replace("%", "pct_").replace("-", "_"))
        if name in cls.without_effect.split() and name != "dynamiceq":
            return lambda _object, _text: None
        if name in cls.refused:
            return lambda target, text: target.check_is_none(text, cls.refused[name])
        if setter := getattr(cls, f"set_{attribute}", None):
            return setter
        read = cls.readers.get(name) or _READERS[type(getattr(cls, attribute))]
        if read is not str and read is not values.number:
            # Most values are the same from one object to the next.
            read = functools.lru_cache(maxsize=16)(read)
        after = getattr(cls, f"after_{attribute}", None)

        def assign(target: Any, text: str) -> None:
            setattr(target, attribute, read(text))
            if after:
                after(target)

        return assign

    @classmethod
    def built_in(cls, circuit: DssCircuit, name: str) -> Self | None:
        """The object of this name that every circuit has."""
        return None

    @property
    def label(self) -> str:
        return f"{self.kind} {shown(self.name)}"

    def edit(self, items: Iterable[Item]) -> None:
        """Apply one statement's properties from left to right, then derive what depends on them."""
        positions, setters, position = self._positions, self._setters, -1
        log, count = self.circuit.log, len(setters)
        for name, text in items:
            position = positions.get(name.lower(), count) if name else position + 1
            if position >= count:
                if name.lower() in self.dynamic_variables:
                    position = count
                elif name:
                    log.add_problem(f"unknown property {shown(name)}.{log.hint(name, self._names)}", self)
                elif position == count:
                    log.add_problem(f"the value {shown(text)} belongs to no property", self)
                continue
            try:
                setters[position](self, text)
            except (ScriptError, ArithmeticError) as error:
                self._refuse_value(position, error)
        self.apply((), ())

    def apply(self, positions: Sequence[int], texts: Sequence[str]) -> None:
        """As `edit`, for the properties at these positions in the class's list."""
        setters = self._setters
        for k, position in enumerate(positions):
            try:
                setters[position](self, texts[k])
            except (ScriptError, ArithmeticError) as error:
                self._refuse_value(position, error)
        try:
            self.finish()
        except (ScriptError, ArithmeticError) as error:
            self.circuit.log.add_error(error, self)

    def _refuse_value(self, position: int, error: Exception) -> None:
        if isinstance(error, values.OddFlagError):
            self.warning(f"{self._names[position]}: {error}")
            self._setters[position](self, error.meant)
        else:
            self.circuit.log.add_error(error, self, field=self._names[position])

    @classmethod
    def positions_of(cls, names: Sequence[str]) -> list[int] | None:
        """Those of these properties in the class's list, or None if any is not in it."""
        positions = [cls._positions.get(name.lower(), -1) for name in names]
        return None if -1 in positions else positions

    def finish(self) -> None:
        """What happens at the end of each statement."""

    def copy(self, other: object, attributes: str) -> None:
        for attribute in _split(attributes):
            setattr(self, attribute, getattr(other, attribute))

    def set_like(self, text: str) -> None:
        other = self.circuit.last_copied = self.circuit.find(type(self), text)
        self.take_after(other)

    def take_after(self, other: Self) -> None:
        self.copy(other, self.copied)

    def set_basefreq(self, text: str) -> None:
        self.basefreq = values.positive(text)
        self.circuit.base_frequencies.setdefault(self.basefreq, self)

    def set_dynamiceq(self, text: str) -> None:
        equations = self.circuit.objects["DynamicExp"].get(text.lower())
        self.dynamic_variables = equations.dynamic_variables if equations else ()

    def check_is_none(self, text: str, what: str) -> None:
        if text.lower() != "none":
            raise ScriptError(f"{what} is not supported")

    def warning(self, cause: str) -> None:
        self.circuit.log.warning(cause, self)


class Element(ScriptObject):
    """An object that is part of the circuit."""

    design: ClassVar[str] = ""
    """The properties that many elements have in common. They change only the element itself, and never warn."""
    apart_from_design: ClassVar[str] = ""
    """Those that have the same effect before any of `design` as after it."""

    enabled = True
    phases = 3
    bus1 = ""
    bus2 = ""
    terminals = 1
    opened: frozenset[tuple[int, int]] = frozenset()
    """The open conductors, as terminal and conductor counted from 0."""
    unusable = ""
    """Why the element cannot be modelled, which matters only if it is still enabled at the end."""
    miswiring = ""
    """How the order of its properties has left it with the wrong number of conductors."""

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.position = len(circuit.elements)
        circuit.elements.append(self)

    @classmethod
    def places_that_may_come_first(cls, positions: Sequence[int]) -> tuple[list[int], dict[int, str]]:
        """Among a statement's properties: those of the design, and the buses, which are merely kept as text."""
        design, apart = _split(cls.design), _split(f"{cls.design} {cls.apart_from_design} {cls.without_effect}")
        names = list(itertools.takewhile(apart.__contains__, (cls._names[position] for position in positions)))
        buses = {k: sys.intern(name) for k, name in enumerate(names) if name in ("bus1", "bus2")}
        return [k for k, name in enumerate(names) if name in design], buses

    def begin(self, positions: Sequence[int], texts: Sequence[str]) -> None:
        """Apply the first part of a statement, whose values are known to be sound."""
        for position, text in zip(positions, texts, strict=True):
            self._setters[position](self, text)

    @property
    def conductors(self) -> int:
        """The number at each terminal."""
        return self.phases

    @property
    def frequency_ratio(self) -> float:
        return self.circuit.frequency_hz / self.basefreq

    @property
    def is_wholly_open(self) -> bool:
        """Whether every phase is open at one of its terminals."""
        return any(all((end, k) in self.opened for k in range(self.phases)) for end, _ in self.opened)

    def set_phases(self, text: str) -> None:
        self.phases = conductor_count(text)

    def take_after(self, other: Self) -> None:
        self.basefreq, self.enabled, self.phases = other.basefreq, True, other.phases
        super().take_after(other)

    def switch(self, terminal: int, conductor: int, *, to_open: bool) -> None:
        """Open or close a conductor, counted from 1; 0 stands for every phase."""
        if not 1 <= terminal <= self.terminals or not 0 <= conductor <= self.conductors:
            raise ScriptError(f"{self.label} has no terminal {terminal} with a conductor {conductor or 1}")
        chosen = {(terminal - 1, k) for k in ([conductor - 1] if conductor else range(self.phases))}
        self.opened = self.opened | chosen if to_open else self.opened - chosen

    def edit_while_open(self, items: Iterable[Item]) -> None:
        def watched() -> Iterator[Item]:
            for item in items:
                before = self.terminals, self.conductors
                yield item
                if self.opened and (self.terminals, self.conductors) != before:
                    self.opened = frozenset()
                    self.warning("OpenDSS closes its conductors when their number changes, and so does pfcore")

        self.edit(watched())

    def kept_once_built(self) -> str:
        """The properties whose change does not make OpenDSS build the element's matrix again."""
        return "basefreq"

    def warn_of_late_changes(self, items: Iterable[Item]) -> None:
        for name, _ in items:
            position = self._positions.get(name.lower())
            if position is not None and (late := self._names[position]) in self.kept_once_built().split():
                self.warning(f'this change of "{late}" counts here, but OpenDSS can miss it after CalcVoltageBases')

    def settle(self) -> None:
        """What is put off until OpenDSS builds its matrices."""

    def reset(self) -> None:
        """What a change of solution mode does."""


def engines_differ(ours: str, epri: str) -> str:
    """A warning for what the two engines of OpenDSS do differently."""
    return f"the OpenDSS engines differ here. pfcore follows DSS C-API, which {ours}; EPRI's engine {epri}"


def earthed(bus: str, phases: int) -> str:
    """The default second terminal of a shunt."""
    return bus.partition(".")[0] + ".0" * phases


def leg_kv(kv: float, phases: int, *, delta: bool) -> float:
    """The voltage across one branch. `kv` is line to line for two or three phases."""
    return kv / 3**0.5 if phases in (2, 3) and not delta else kv
