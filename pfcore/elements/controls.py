"""Tap regulators and capacitor controls."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from pfcore.elements.base import Element, Node
from pfcore.elements.power import PowerFactor
from pfcore.internal import internal
from pfcore.problems import inconsistent
from pfcore.record import NOT_A_FLAG, Complex, Count, Name, NonNegative, Number, Positive, Record, Whole, unusual

SensedPhase = Annotated[Literal[1, 2, 3, "max", "min", "mean"], NOT_A_FLAG]

_PER_UNIT = "Is it in per unit, where 1 is the rated voltage?"
_THRESHOLDS = {
    "voltage": "v_pu",
    "current": "a",
    "reactive_power": "mvar",
    "power_factor": "power_factor",
    "time": "hour",
}


class ReverseFlow(Record):
    """What a tap regulator does while power flows backward through it. These settings then replace its own."""

    kind: ClassVar[str] = "reverse flow"

    regulates: Literal["load_side", "source_side", "nothing"]
    """The usual side, as suits local generation; the other, as suits a feed from there; or none, at a tap of 1 pu."""
    threshold_mw: NonNegative = 0.1
    """It changes over when the power exceeds this, in either direction."""
    changeover_delay_s: NonNegative = 60.0
    """Of the controls that want to act, those with the shortest delay go first."""
    v_pu: Positive = 1.0
    """The middle of the band."""
    band_pu: Positive = 0.02
    """The whole width of the band."""
    compensation_ohm: Complex = 0j
    """Line-drop compensation."""
    z_compensation_ohm: Number = 0.0
    """Compensation by magnitudes."""


class TapRegulator(Element):
    """Moves the taps of one winding, all phases together, until the sensed voltage is inside its band."""

    kind: ClassVar[str] = "tap_regulator"

    transformer: Name
    """The transformer's name."""
    winding: Count = 2
    """The winding, from 1, whose voltage and current it senses."""
    tap_winding: Count | None = None
    """The winding that has the taps. By default `winding`."""
    v_pu: Positive = 1.0
    """The middle of the band, in per unit of the sensed coil's rated voltage."""
    band_pu: Positive = 0.02
    """The whole width of the band."""
    compensation_ohm: Complex = 0j
    """Line-drop compensation: it holds the voltage beyond this impedance, in ohms of the sensed winding's network."""
    z_compensation_ohm: Number = 0.0
    """Compensation by magnitudes: it takes this times the current's magnitude off the voltage's."""
    phase: SensedPhase = 1
    """The coil that it senses, or the highest, lowest or mean of them."""
    bus: Name | None = None
    """A remote bus to sense instead, on the same nodes and at the same rated voltage."""
    bus_nodes: tuple[Node, Node] | None = None
    """The two nodes of `bus` between which it senses, where they are not those of the coil."""
    v_limit_pu: Positive | None = None
    """It taps down if the winding's own voltage is above this, whatever the sensed voltage."""
    tap_min_pu: Annotated[Positive, Field(ge=0.01)] = 0.9
    """The lowest tap."""
    tap_max_pu: Positive = 1.1
    """The highest tap."""
    tap_step_pu: Annotated[Positive, Field(ge=1e-6)] = 0.00625
    """One step."""
    max_steps_at_once: Whole = 16
    """The most steps between two solves. It moves 70 % of those that it needs, and at least one."""
    delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay go first."""
    inverse_time: bool = False
    """True divides the delay by the number of half bands that the voltage is off, up to ten."""
    reverse_flow: ReverseFlow | None = None
    """Without this it acts the same whichever way the power flows."""

    def bus_names(self) -> tuple[str, ...]:
        return (self.bus,) if self.bus else ()

    def find_problems(self) -> Iterator[str]:
        if self.tap_min_pu > self.tap_max_pu:
            yield inconsistent(
                "tap_min_pu", f'"tap_min_pu" ({self.tap_min_pu:g}) is above "tap_max_pu" ({self.tap_max_pu:g})'
            )
        if self.bus and (self.compensation_ohm or self.z_compensation_ohm or self.reverse_flow):
            yield inconsistent(
                "bus", 'with "bus" it takes no "compensation_ohm", "z_compensation_ohm" or "reverse_flow"'
            )
        if self.bus_nodes and (not self.bus or self.phase != 1):
            yield inconsistent("bus_nodes", '"bus_nodes" needs "bus", and leaves no choice of "phase"')

    def find_warnings(self) -> Iterator[str]:
        for record in filter(None, (self, self.reverse_flow)):
            yield from unusual(record, 0.5, 2, _PER_UNIT, "v_pu")
            yield from unusual(record, 0, 0.3, _PER_UNIT, "band_pu")
        yield from unusual(self, 0.5, 2, _PER_UNIT, "v_limit_pu")
        yield from unusual(self, 0, 0.2, _PER_UNIT, "tap_step_pu")
        yield from unusual(self, 0.5, 2, "Is it a ratio of turns, such as 1.1?", "tap_max_pu")


@internal("thresholds")
class CapacitorControl(Element):
    """Switches a capacitor bank, a step at a time. The pair of thresholds that is given says what it measures."""

    kind: ClassVar[str] = "capacitor_control"

    capacitor: Name
    """The capacitor's name."""
    element: Name | None = None
    """The line, transformer, switch or bank at which it measures, such as "line.AB". By default the capacitor."""
    terminal: Count = 1
    """The end or winding of that element, from 1."""
    phase: SensedPhase = 1
    """The conductor whose voltage or current it measures, or the highest, lowest or mean of them."""
    v_phase: SensedPhase | None = None
    """The same for the voltage alone, where that differs. By default `phase`."""
    senses_to_earth: bool = False
    """A delta bank senses line voltages. True makes it sense those to earth, in per unit of its rating over √3."""
    on_v_pu: Positive | None = None
    """On below this voltage, in per unit of the capacitor's rating."""
    off_v_pu: Positive | None = None
    """Off above this voltage."""
    on_a: Number | None = None
    """On above this current."""
    off_a: Number | None = None
    """Off below this current."""
    on_mvar: Number | None = None
    """On above this reactive power into the terminal, over all phases."""
    off_mvar: Number | None = None
    """Off below this reactive power."""
    on_power_factor: PowerFactor | None = None
    """On when the power factor into the terminal lags more than this. A negative one leads."""
    off_power_factor: PowerFactor | None = None
    """Off when it leads more, or lags less, than this."""
    least_q_pct: NonNegative = 50.0
    """By power factor, the first step comes on only above this share of the bank's Q; the others above half a step."""
    on_hour: NonNegative | None = None
    """On from this hour of the day. A single solve is at midnight."""
    off_hour: NonNegative | None = None
    """Off from this hour of the day."""
    v_min_pu: Positive | None = None
    """At least one step is on below this voltage, whatever else it measures."""
    v_max_pu: Positive | None = None
    """Off above this voltage, whatever else it measures."""
    on_delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay go first."""
    off_delay_s: NonNegative = 15.0
    """The same for switching off."""

    def thresholds(self) -> dict[str, tuple[float, float]]:
        """On and off, by what is measured."""
        pairs = {
            name: (getattr(self, f"on_{unit}"), getattr(self, f"off_{unit}")) for name, unit in _THRESHOLDS.items()
        }
        return {name: pair for name, pair in pairs.items() if pair != (None, None)}

    def find_problems(self) -> Iterator[str]:
        thresholds = self.thresholds()
        if len(thresholds) != 1 or None in next(iter(thresholds.values())):
            yield "give one pair of thresholds: " + ", or ".join(f"on_{u} and off_{u}" for u in _THRESHOLDS.values())
        elif self.element is None and thresholds.keys() & {"current", "reactive_power", "power_factor"}:
            yield inconsistent("element", 'give the "element" whose flow it measures')
        elif self.least_q_pct != type(self).model_fields["least_q_pct"].default and "power_factor" not in thresholds:
            yield inconsistent("least_q_pct", '"least_q_pct" acts only with "on_power_factor" and "off_power_factor"')

    def find_warnings(self) -> Iterator[str]:
        yield from unusual(self, 0.5, 2, _PER_UNIT, "on_v_pu", "off_v_pu", "v_min_pu", "v_max_pu")
        yield from unusual(self, 0, 24, "Is it in hours, so that 18:30 is 18.5?", "on_hour", "off_hour")
