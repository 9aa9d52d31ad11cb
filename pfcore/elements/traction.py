"""The supply of an a.c. railway."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

from pfcore.elements.base import MEGA, Element, Kilovolts, PerLeg, as_tuple, length_problems
from pfcore.elements.leg_columns import numbered, power_columns
from pfcore.elements.power import PowerFactor, power_factor_problems, q_per_p, with_one_reactive_field
from pfcore.internal import internal
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent
from pfcore.record import Name, NonNegative, Positive

Phases = Literal["ab", "bc", "ca", "ba", "cb", "ac", "abc", "bca", "cab", "acb", "bac", "cba"]

# Without a rating the transformers are ideal: this, on 1 MVA, drops a millionth of the voltage for each Mvar.
_IDEAL_PU = 1e-6j
_MAX_ARMS = 2


@internal("leakage_pu", "leg_count", "leg_names", "rated_va")
class Traction(Element):
    """A railway substation: one or two arms of constant power, each behind a single-phase transformer."""

    kind: ClassVar[str] = "traction"

    bus: Name
    """The three-phase bus that supplies it."""
    connection: Literal["single_phase", "v_v", "scott"]
    """For phases abc: every arm on ab; arms on ab and bc; or the main on bc and the teaser from a to its middle."""
    phases: Phases = "abc"
    """The phases, in that order. A single-phase supply uses the first two."""
    p_mw: PerLeg
    """The trains' power: the total, shared equally, or a list with each arm's. It is negative while they brake."""
    q_mvar: PerLeg | None = None
    """Reactive power, likewise. Give this or `power_factor`; with neither it is zero."""
    power_factor: PowerFactor | None = None
    """Positive gives Q the sign of P; negative gives it the opposite sign."""
    rating_mva: Positive | None = None
    """The rating of each arm's transformer. Without it the transformers are ideal, and the power is that at the bus."""
    x_pct: Positive = 10.0
    """Leakage reactance of each transformer."""
    r_pct: NonNegative = 0.0
    """Resistance of each transformer."""
    kv: Kilovolts | None = None
    """Rated supply voltage, line to line. By default its bus's."""
    shape: Name | None = None
    """The profile column that multiplies its power."""

    @property
    def nodes(self) -> tuple[int, ...]:
        """The nodes of the phases that it uses."""
        used = self.phases[:2] if self.connection == "single_phase" else self.phases
        return tuple("abc".index(phase) + 1 for phase in used)

    def updated(self, **fields: Any) -> Self:
        """A copy with these fields changed. `nodes` may stand for `phases`, and `q_mvar` replaces a `power_factor`."""
        if "nodes" in fields:
            fields["phases"] = "".join({1: "a", 2: "b", 3: "c"}.get(node, "?") for node in fields.pop("nodes"))
        return super().updated(**with_one_reactive_field(fields))

    def bus_names(self) -> tuple[str, ...]:
        return (self.bus,)

    def terminals(self) -> list[tuple[str, tuple[int, ...]]]:
        return [(self.bus, self.nodes)]

    @property
    def leg_count(self) -> int:
        """The number of arms."""
        return len(as_tuple(self.p_mw)) if self.connection == "single_phase" else _MAX_ARMS

    @property
    def leg_names(self) -> tuple[str, ...]:
        return numbered(self.leg_count)

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("p_mw", "q_mvar", *power_columns(self.leg_names), "in_service")

    @property
    def rated_va(self) -> float:
        return MEGA * (self.rating_mva or 1.0)

    @property
    def leakage_pu(self) -> complex:
        return complex(self.r_pct, self.x_pct) / 100 if self.rating_mva else _IDEAL_PU

    def find_problems(self) -> Iterator[str]:
        if self.connection != "single_phase" and len(self.phases) < 3:
            yield inconsistent("phases", f'a "{self.connection}" connection needs three "phases", such as "abc"')
        if not 1 <= self.leg_count <= _MAX_ARMS:
            yield inconsistent("p_mw", '"p_mw" must be one number, or a list for one or two arms')
        else:
            yield from length_problems(self, self.leg_count, "p_mw", "q_mvar")
        yield from power_factor_problems(self.power_factor, self.q_mvar)
        if self.rating_mva is None and self.given_fields().keys() & {"x_pct", "r_pct"}:
            yield inconsistent("x_pct", '"x_pct" and "r_pct" need "rating_mva", which is their base')

    def find_warnings(self) -> Iterator[str]:
        if self.x_pct <= 0.25:
            yield f'"x_pct" is only {self.x_pct:g} %. Is it in per unit? 10 % is written 10'

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        each = MEGA / self.leg_count
        if field == "q_mvar":
            return [(Quantity.Q, each)]
        return [(Quantity.P, each), *([(Quantity.Q, each * q_per_p(self.power_factor))] if self.power_factor else [])]
