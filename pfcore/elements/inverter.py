"""Power through an inverter of limited rating: what PV systems and storage share, and PV systems."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from pfcore.arrays import FloatArray
from pfcore.elements.base import PHASES, Kilovolts, Node, as_tuple, repeated_nodes
from pfcore.elements.power import PowerElement, q_per_p
from pfcore.elements.regulation import SetPoint
from pfcore.elements.wiring import Wiring
from pfcore.internal import internal
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent, missing
from pfcore.record import Complex, Name, NonNegative, Number, Positive, Record

Curve = Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2, max_length=100)]
"""Points [x, y], with x rising. Straight lines join them, and y is level beyond the ends."""

GRID_FORMING_Z2_PU = 0.03 + 0.25j
"""A typical filter and virtual impedance."""

CURVES = ("volt_var", "volt_watt", "watt_pf", "watt_var")
_NEGATIVE_SEQUENCE = ("k2", "y2_pu", "grid_forming")
_REACTIVE_POWER = ("q_mvar", "power_factor", "volt_var", "watt_pf", "watt_var")
_REACTIVE_LIMITS = ("q_min_mvar", "q_max_mvar", "q_from_mw", "q_full_from_mw")
# A field, and those of which it needs one to have any effect.
_NEEDS = {
    **dict.fromkeys(_NEGATIVE_SEQUENCE, ("three_wire",)),
    **dict.fromkeys(("volt_var_base", "v_ref_pu", "v_ref_time_s"), ("volt_var",)),
    "v_ref_range_pu": ("v_ref_time_s",),
    **dict.fromkeys(("monitored", "sensing"), ("volt_var", "volt_watt")),
    "volt_watt_base": ("volt_watt",),
}
_MAX_CURVE_PU = 10.0


class MonitoredVoltage(Record):
    """A voltage that an inverter's curves go by."""

    kind: ClassVar[str] = "voltage"

    bus: Name
    """The bus that it is measured at."""
    nodes: Annotated[tuple[Node, ...], Field(min_length=1, max_length=3)] = PHASES
    """One node for its voltage to earth, two for that between them, three for the positive sequence."""
    kv: Kilovolts | None = None
    """What counts as 1 pu: line to line for three nodes, else the voltage measured. By default from the bus's."""

    def find_problems(self) -> Iterator[str]:
        yield from repeated_nodes(self.nodes)
        if 0 in self.nodes:
            yield inconsistent("nodes", '"nodes" holds the earth, 0. One node alone is measured to earth')


@internal("asked_power", "base_output", "delivered_power", "has_own_equations", "negative_admittance_pu")
class Inverter(PowerElement):
    """Delivers the power asked of it, as far as its curves and its rating allow."""

    rating_mva: Positive | None = None
    """The most apparent power that it can pass."""
    priority: Literal["q", "p", "power_factor"] = "q"
    """What it keeps when the power asked for is over its rating."""
    three_wire: bool = False
    """True gives balanced current, as a three-phase bridge does. False gives each leg an equal power."""
    k2: NonNegative | None = None
    """Negative-sequence reactive current for each per unit of negative-sequence voltage: `y2_pu` = -j `k2`."""
    y2_pu: Complex | None = None
    """Its negative-sequence admittance, in per unit of its rating. An inductive one has a negative imaginary part."""
    grid_forming: bool = False
    """True gives it the negative-sequence impedance 0.03 + j0.25 pu. It still delivers the power asked of it."""
    volt_var: Curve | None = None
    """Points [voltage in pu, Q delivered in pu of `volt_var_base`], in place of `q_mvar`."""
    volt_var_base: Literal["rating", "available"] = "rating"
    """`rating_mva`, or the Mvar that its active power leaves of that."""
    v_ref_pu: SetPoint = 1.0
    """The voltage at which `volt_var` is read at 1 pu. Changing it slides the curve along."""
    v_ref_time_s: Positive | None = None
    """If given, `v_ref_pu` follows the sensed voltage from step to step of a profile, with this time constant."""
    v_ref_range_pu: tuple[SetPoint, SetPoint] = (0.95, 1.05)
    """The lowest and the highest that it follows to."""
    volt_watt: Curve | None = None
    """Points [voltage in pu, the most P delivered in pu of `volt_watt_base`]."""
    volt_watt_base: Literal["rating", "available"] = "rating"
    """`rating_mva`, or the power that it would otherwise deliver."""
    watt_pf: Curve | None = None
    """Points [P in pu of `rating_mva`, power factor]. Between signs the power factor passes through 1."""
    watt_var: Curve | None = None
    """Points [P, Q], both delivered and in pu of `rating_mva`."""
    monitored: tuple[MonitoredVoltage, ...] = ()
    """What `volt_var` and `volt_watt` go by. By default its own legs; with `three_wire`, its positive sequence."""
    sensing: Literal["mean", "min", "max"] = "mean"
    """How several such voltages become one."""
    q_min_mvar: Annotated[Number, Field(le=0)] | None = None
    """The most that it absorbs, as a negative number."""
    q_max_mvar: NonNegative | None = None
    """The most that it delivers."""
    q_from_mw: NonNegative = 0.0
    """With less active power than this asked of it, in either direction, it gives no reactive power."""
    q_full_from_mw: NonNegative = 0.0
    """Below this active power its reactive limits shrink in proportion."""

    @property
    def has_own_equations(self) -> bool:
        """Whether its output is solved for. If not, it is known beforehand, and its legs are plain load legs."""
        fields = vars(self)
        return bool(
            self.three_wire
            or any(fields[curve] for curve in CURVES)
            or self.q_from_mw
            or self.q_full_from_mw
            or self.q_min_mvar is not None
            or self.q_max_mvar is not None
        )

    @property
    def negative_admittance_pu(self) -> complex:
        if self.grid_forming:
            return 1 / GRID_FORMING_Z2_PU
        return self.y2_pu or -1j * (self.k2 or 0.0)

    @property
    def wiring(self) -> Wiring:
        return self._wired(self.nodes, "delta" if self.three_wire else self.connection)

    @property
    def _states_connection(self) -> bool:
        return self.three_wire or self.connection is not None

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.volt_var:
            return ("p_mw", "in_service") if self.v_ref_time_s else ("p_mw", "v_ref_pu", "in_service")
        return ("p_mw", "in_service") if self.watt_pf or self.watt_var else ("p_mw", "q_mvar", "in_service")

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.SET_POINT, 1.0)] if field == "v_ref_pu" else super().unit_settings(field)

    def sensed_buses(self) -> tuple[str, ...]:
        return tuple(voltage.bus for voltage in self.monitored)

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        if type(self.p_mw) is tuple or type(self.q_mvar) is tuple:
            yield inconsistent(
                "p_mw" if type(self.p_mw) is tuple else "q_mvar",
                '"p_mw" and "q_mvar" of an inverter are single numbers. Use one inverter a phase for unequal outputs',
            )
        given = self.given_fields()
        for field, needed in _NEEDS.items():
            if field in given and given.keys().isdisjoint(needed):
                yield inconsistent(field, f'"{field}" acts only with {_quoted(needed, "or")}')
        if not self.has_own_equations:
            return
        if self.rating_mva is None:
            field = next(field for field in ("three_wire", *CURVES, *_REACTIVE_LIMITS) if field in given)
            yield missing("rating_mva", f'"{field}" needs "rating_mva"')
        for rivals in (_NEGATIVE_SEQUENCE, _REACTIVE_POWER):
            if len(both := [field for field in rivals if field in given]) > 1 and both != ["q_mvar", "power_factor"]:
                yield inconsistent(both[-1], f"give only one of {_quoted(both, 'and')}")
        if self.q_shape and (self.volt_var or self.watt_pf or self.watt_var):
            yield inconsistent("q_shape", 'its reactive power follows a curve, so it takes no "q_shape"')
        if self.three_wire:
            yield from self._three_wire_problems()
        if self.v_ref_range_pu[0] > self.v_ref_range_pu[1]:
            yield inconsistent("v_ref_range_pu", '"v_ref_range_pu" must give the lowest first')
        for name in CURVES:
            if name in given and (cause := curve_problem(name, getattr(self, name))):
                yield inconsistent(name, f'"{name}": {cause}')

    def _three_wire_problems(self) -> Iterator[str]:
        if len(self.nodes) != 3:
            yield inconsistent("nodes", '"three_wire" needs three "nodes"')
        has_star = self.connection == "wye" or self.neutral_node is not None or self.earthing_ohm is not None
        if has_star or self.connection == "open_delta":
            yield inconsistent("connection", '"three_wire" has no star point: leave "connection" out, or say "delta"')
        if self.negative_admittance_pu.real < 0:
            yield inconsistent("y2_pu", '"y2_pu" has a negative conductance')

    def find_warnings(self) -> Iterator[str]:
        yield from super().find_warnings()
        for field in ("p_mw", "q_mvar", "cut_in_mw"):
            if self.rating_mva and abs(value := getattr(self, field, None) or 0) > 10 * self.rating_mva:
                yield f'"{field}" ({value:g}) is far over "rating_mva" ({self.rating_mva:g}). Is it in kW or kvar?'

    def asked_power(self) -> tuple[Any, Any]:
        """MW and Mvar before its limits."""
        p_mw = as_tuple(self.p_mw)[0]
        return p_mw, p_mw * q_per_p(self.power_factor) if self.power_factor else self.q_mvar or 0.0

    def base_output(self) -> tuple[Any, Any]:
        return self.delivered_power(*self.asked_power())

    def delivered_power(self, p_mw: FloatArray, q_mvar: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What it delivers when these totals are asked for; or what is asked of its equations, if it has its own."""
        rating = self.rating_mva
        if rating is None or self.has_own_equations:
            return p_mw, q_mvar
        if self.priority == "power_factor":
            scale = rating / np.maximum(np.hypot(p_mw, q_mvar), rating)
            return p_mw * scale, q_mvar * scale
        kept, cut = (q_mvar, p_mw) if self.priority == "q" else (p_mw, q_mvar)
        kept = np.clip(kept, -rating, rating)
        room = np.sqrt(rating**2 - kept**2)
        cut = np.clip(cut, -room, room)
        return (cut, kept) if self.priority == "q" else (kept, cut)


def _quoted(fields: Any, word: str) -> str:
    return f" {word} ".join(f'"{field}"' for field in fields)


def curve_problem(name: str, points: tuple[tuple[float, float], ...]) -> str | None:
    if any(later <= earlier for (earlier, _), (later, _) in itertools.pairwise(points)):
        return "the first number of each point must be higher than that of the point before"
    if any(abs(number) > _MAX_CURVE_PU for point in points for number in point):
        return "its points are in per unit, not in %, volts, kW or kvar"
    if name == "volt_watt" and any(y < 0 for _, y in points):
        return "the power must not be negative"
    if name == "watt_pf" and not all(0 < abs(y) <= 1 for _, y in points):
        return "a power factor lies between -1 and 1, and is not 0"
    return None


class PVSystem(Inverter):
    """A solar array. `p_mw` is the power available at the inverter's output, before its limits."""

    kind: ClassVar[str] = "pv_system"

    p_max_mw: NonNegative | None = None
    """The output is curtailed to this."""
    cut_in_mw: NonNegative = 0.0
    """With less available than this it delivers no active power."""

    def find_warnings(self) -> Iterator[str]:
        yield from super().find_warnings()
        if as_tuple(self.p_mw)[0] < 0:
            yield '"p_mw" is negative, so it consumes. A PV system delivers when it is positive'

    def delivered_power(self, p_mw: FloatArray, q_mvar: FloatArray) -> tuple[FloatArray, FloatArray]:
        allowed = np.minimum(p_mw, np.inf if self.p_max_mw is None else self.p_max_mw)
        if self.cut_in_mw:
            allowed = np.where(p_mw < self.cut_in_mw, 0.0, allowed)
        if self.power_factor is not None:
            q_mvar = q_mvar * np.where(p_mw == 0, 1.0, allowed / np.where(p_mw == 0, 1.0, p_mw))
        return super().delivered_power(allowed, q_mvar)
