"""A planning case in neutral terms. Each row keeps its `place` in the file, for messages."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

from pfcore.errors import InputError
from pfcore.io.case import assumptions
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.lags import Lags

MAX_CASE_BYTES = 200_000_000
MAX_CASE_BUSES = 500_000
# A damaged file can have a problem on every line, and nobody reads that many.
_MAX_PROBLEMS = 200

Connection = Literal["Y", "YN", "D", "Z", "ZN"]
Category = Literal["overhead", "cable", "equivalent"]
Power = complex | tuple[complex, ...]


@dataclass(slots=True)
class BusRow:
    name: str
    place: str
    kv: float
    label: str = ""
    in_service: bool = True
    v_pu: float | None = None
    """The stored solution's positive-sequence voltage."""
    angle_deg: float = 0.0
    phase_v_pu: tuple[float, ...] | None = None
    """The stored solution's phase voltages, if it is a three-phase one."""


@dataclass(slots=True)
class BranchRow:
    """A line, series capacitor or switch. Impedances and admittances are totals."""

    name: str
    place: str
    from_bus: str
    to_bus: str
    z1_ohm: complex
    y1_s: complex = 0j
    z0_ohm: complex | None = None
    y0_s: complex | None = None
    length_km: float | None = None
    rating_a: float | None = None
    in_service: bool = True
    from_closed: bool = True
    to_closed: bool = True
    circuit: str | None = None
    category: Category | None = None
    construction: dict[str, Any] | None = None
    """Fields of `Line`, in place of the sequence values, where the file has towers or phase matrices."""
    to_nodes: tuple[int, ...] | None = None
    """The phases at `to_bus` that a, b and c of `from_bus` are joined to, if they are others."""

    @property
    def conducts(self) -> bool:
        return self.in_service and self.from_closed and self.to_closed


@dataclass(slots=True)
class MutualRow:
    """Zero-sequence coupling between stretches of two lines, each from one fraction of its length to another."""

    place: str
    lines: tuple[BranchRow, BranchRow]
    spans: tuple[tuple[float, float], tuple[float, float]]
    """From each line's `from_bus`. A span that runs backwards turns the coupling's sign."""
    z0_ohm: complex


@dataclass(slots=True)
class WindingRow:
    bus: str
    kv: float
    tap_pu: float = 1.0
    lag_deg: float = 0.0
    """How far it lags in the file's own power flow, which may or may not count the vector group."""
    connection: Connection | None = None
    clock: int | None = None
    """The nameplate's, where the file has one apart from the angle; 0 if the angle is known to hold it."""
    earthing_ohm: complex = 0j
    rating_mva: float | None = None
    closed: bool = True
    nodes: tuple[int, ...] | None = None

    def add_tap(self, step_pu: float, angle_deg: float = 0.0) -> None:
        """Add a voltage to the winding's own, at this angle."""
        ratio = 1 + cmath.rect(step_pu, math.radians(angle_deg))
        self.tap_pu *= abs(ratio)
        self.lag_deg -= math.degrees(cmath.phase(ratio))


@dataclass(slots=True)
class TransformerRow:
    """Per-unit values are on `base_mva` and the windings' tapped voltages."""

    name: str
    place: str
    windings: list[WindingRow]
    base_mva: float
    z_pu: list[complex]
    """Between windings 1-2, or 1-2, 1-3 and 2-3."""
    z0_pu: list[complex] | None = None
    core_pu: complex = 0j
    """The magnetising admittance."""
    core_at: int | Literal["ends", "star"] = 0
    """A winding's position, half at each of the first two, or the middle of the leakage impedances."""
    magnetising_z0_pu: complex | None = None
    in_service: bool = True
    connections_are_certain: bool = True
    """False if they only stand for its zero-sequence paths, and say nothing of its clock number."""

    def move_taps_to_star(self) -> None:
        """For taps at the star point, which leave each leg's ohms as they are at its rated voltage."""
        legs = zip(star_legs(self.z_pu), self.windings, strict=True)
        self.z_pu = pairs_of([leg / winding.tap_pu**2 for leg, winding in legs])


@dataclass(slots=True)
class MachineRow:
    """A generator or an external grid."""

    name: str
    place: str
    bus: str
    mode: Literal["slack", "pv", "pq"]
    p_mw: float = 0.0
    q_mvar: float = 0.0
    v_pu: float = 1.0
    angle_deg: float = 0.0
    q_min_mvar: float = -math.inf
    q_max_mvar: float = math.inf
    regulated_bus: str | None = None
    rating_mva: float | None = None
    p_max_mw: float = 0.0
    z2_ohm: complex | None = None
    subtransient_ohm: complex | None = None
    step_up_ohm: complex = 0j
    """Of a transformer that the file holds in the machine's record."""
    z0_ohm: complex | None = None
    """With three times any earthing impedance."""
    earthed: bool = True
    is_inverter: bool = False
    in_service: bool = True


@dataclass(slots=True)
class LoadRow:
    """Powers are P + jQ at 1 pu: a total, or one for each phase."""

    name: str
    place: str
    bus: str
    power_mva: Power = 0j
    current_mva: Power = 0j
    impedance_mva: Power = 0j
    connection: Literal["wye", "delta"] | None = None
    in_service: bool = True
    delivers: bool = False
    """True for a generator that has no machine behind it."""
    is_converter: bool = False
    negative_mva: complex | None = None
    """What 1 pu of negative-sequence voltage would draw."""
    fields: dict[str, Any] | None = None
    """Further fields of `Load`."""


@dataclass(slots=True)
class ShuntRow:
    name: str
    place: str
    bus: str
    y1_s: complex
    y0_s: complex | None = None
    in_service: bool = True


@dataclass(slots=True)
class Case:
    origin: str
    name: str = ""
    frequency_hz: float | None = None
    notes: list[str] = field(default_factory=list)
    buses: dict[str, BusRow] = field(default_factory=dict)
    branches: list[BranchRow] = field(default_factory=list)
    mutuals: list[MutualRow] = field(default_factory=list)
    transformers: list[TransformerRow] = field(default_factory=list)
    machines: list[MachineRow] = field(default_factory=list)
    loads: list[LoadRow] = field(default_factory=list)
    shunts: list[ShuntRow] = field(default_factory=list)
    converters: list[LoadRow] = field(default_factory=list)
    """Devices that draw whatever balances the stored solution at their bus. Any power that they have is an estimate."""
    records: dict[str, list[tuple[str, dict[str, Any]]]] = field(default_factory=lambda: defaultdict(list))
    """Places and fields of native records, such as sources and poles, by the field of `Network` that holds them."""
    is_three_phase: bool = False
    """True if the file's own program solves three phases. Its loads, and its transformers' angles, are then whole."""
    assumed: dict[Assumed, list[str]] = field(default_factory=lambda: defaultdict(list))
    problems: list[str] = field(default_factory=list)
    _names: set[str] = field(default_factory=set)
    _circuits: dict[tuple[str, ...], int] = field(default_factory=dict)

    def assume(self, what: Assumed, reference: str = "") -> None:
        """`reference` is the "kind.name" of the element concerned."""
        self.assumed[what].append(reference)

    def refuse(self, place: str, cause: str) -> None:
        self.problems.append(f"{place}: {cause}")
        if len(self.problems) >= _MAX_PROBLEMS:
            raise InputError([*self.problems, "the rest was not read"], self.origin)

    def at(self, place: str) -> "_Noting":
        """A context that notes what goes wrong with one record, and carries on with the next."""
        return _Noting(self, place)

    def check(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), self.origin)

    def add_bus(self, bus: BusRow) -> None:
        if bus.name in self.buses:
            raise InputError(f'bus "{bus.name}" is defined twice, first at {self.buses[bus.name].place}')
        if len(self.buses) >= MAX_CASE_BUSES:
            raise InputError(f"the case is over the limit of {MAX_CASE_BUSES:,} buses", self.origin)
        if bus.kv == 0:
            bus.kv = assumptions.STAND_IN_KV
            self.assume(assumptions.BUS_KV, f"bus.{bus.name}")
        elif not 1e-3 <= bus.kv <= 1e4:
            raise InputError(f'bus "{bus.name}" has a nominal voltage of {bus.kv:g} kV')
        self.buses[bus.name] = bus

    def bus(self, name: str) -> BusRow:
        if name not in self.buses:
            raise InputError(f'bus "{name}" does not exist')
        return self.buses[name]

    def next_circuit(self, *buses: str) -> str:
        """For a file without circuit ids: counts the branches between the same buses, in either direction."""
        key = tuple(sorted(buses))
        self._circuits[key] = count = self._circuits.get(key, 0) + 1
        return str(count)

    def branch_name(self, own: str, *parts: str) -> str:
        """Its own name. If it has none, or an earlier branch has the same: FROM-TO-CIRCUIT."""
        name = own if own and own.casefold() not in self._names else "-".join(parts)
        self._names.add(name.casefold())
        return name

    def switched_together(self) -> Lags:
        """The sets of buses that closed switches join."""
        joined = Lags()
        for branch in self.branches:
            if branch.z1_ohm == 0 and branch.construction is None and branch.conducts:
                joined.join(branch.from_bus, branch.to_bus)
        return joined

    @property
    def is_solved(self) -> bool:
        """Whether it holds a solution. Equal angles everywhere are only a starting point."""
        stored = [bus for bus in self.buses.values() if bus.v_pu is not None or bus.phase_v_pu]
        return any(bus.phase_v_pu or bus.angle_deg != stored[0].angle_deg for bus in stored)


@dataclass(slots=True)
class _Noting:
    case: Case
    place: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> bool:
        if isinstance(error, InputError) and not error.origin:
            for problem in error.problems:
                self.case.refuse(self.place, problem)
            return True
        if isinstance(error, ArithmeticError):
            self.case.refuse(self.place, "a rating, voltage or ratio is zero, or a number is far too large")
            return True
        return False


def grid_impedance_ohm(kv: float, fault_mva: float, r_over_x: float) -> complex:
    return kv**2 / fault_mva * complex(r_over_x, 1) / math.hypot(r_over_x, 1)


def from_magnitude(magnitude: float, real: float) -> complex:
    """The number of this size and real part, as short-circuit and no-load tests give them. It keeps the sign."""
    return complex(real, math.copysign(math.sqrt(max(magnitude**2 - real**2, 0.0)), magnitude))


def star_legs(z_pu: list[complex]) -> list[complex]:
    """Each winding's part of the leakage impedances."""
    if len(z_pu) == 1:
        return [z_pu[0] / 2] * 2
    z12, z13, z23 = z_pu
    return [(z12 + z13 - z23) / 2, (z12 + z23 - z13) / 2, (z13 + z23 - z12) / 2]


def pairs_of(legs: list[complex]) -> list[complex]:
    """The reverse of `star_legs`."""
    return [legs[0] + legs[1]] if len(legs) == 2 else [legs[0] + legs[1], legs[0] + legs[2], legs[1] + legs[2]]
