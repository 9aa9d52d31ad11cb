"""Static synchronous compensators."""

from collections.abc import Iterator
from typing import ClassVar

from pfcore.elements.base import Kilovolts, Shunt, repeated_nodes
from pfcore.elements.regulation import Regulating, SetPoint, range_problems
from pfcore.elements.wiring import Wiring
from pfcore.internal import internal
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent
from pfcore.record import Name, Number, Positive


@internal("wiring")
class Statcom(Regulating, Shunt):
    """A three-wire source of reactive current. It holds the positive-sequence voltage and cancels the negative.

    The two currents together stay within the rated current, and the positive sequence comes first.

    Example:
        Statcom(name="balancer", bus="RLY66", rating_mva=5.0)
    """

    kind: ClassVar[str] = "statcom"

    rating_mva: Positive
    """Its rated current, as MVA at rated voltage."""
    kv: Kilovolts | None = None
    """Rated voltage, line to line. By default its bus's."""
    v_pu: SetPoint | None = None
    """The positive-sequence voltage that it holds. Without it, the whole rating serves for balancing."""
    q_min_mvar: Number | None = None
    """The most inductive current with which it holds `v_pu`, as Mvar at rated voltage. By default `-rating_mva`."""
    q_max_mvar: Number | None = None
    """The most capacitive, likewise. A range narrower than the rating keeps the rest for balancing."""
    balancing: bool = True
    """Whether it cancels the negative-sequence voltage. If not, its current is balanced."""
    balancing_bus: Name | None = None
    """The bus whose negative-sequence voltage it cancels, if not its own."""
    balancing_angle_deg: Number = 90.0
    """When its rating is too small for that, the current that it draws lags what is left of that voltage by this."""

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("v_pu", "in_service") if self.v_pu else ("in_service",)

    @property
    def wiring(self) -> Wiring:
        a, b, c = self.nodes
        return Wiring(((a, b), (b, c), (c, a)), 1000.0)

    def sensed_buses(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.regulated_bus, self.balancing_bus)))

    def find_problems(self) -> Iterator[str]:
        yield from repeated_nodes(self.nodes)
        yield from range_problems(self.q_min_mvar, self.q_max_mvar)
        if len(self.nodes) != 3:
            yield inconsistent("nodes", 'it needs three "nodes"')
        for field in ("q_min_mvar", "q_max_mvar"):
            if abs(getattr(self, field) or 0) > self.rating_mva:
                yield inconsistent(
                    field, f'"{field}" ({getattr(self, field):g}) is beyond "rating_mva" ({self.rating_mva:g})'
                )
        for field in ("balancing_bus", "balancing_angle_deg"):
            if not self.balancing and field in self.given_fields():
                yield inconsistent(field, f'"{field}" acts only with "balancing"')
        if self.balancing_bus is None and not 0 <= self.balancing_angle_deg <= 135:
            yield inconsistent(
                "balancing_angle_deg", '"balancing_angle_deg" must be from 0 to 135, or it would add to the unbalance'
            )
        if self.v_pu is None:
            for field in ("q_min_mvar", "q_max_mvar", "regulated_bus", "slope_pct_per_mvar"):
                if field in self.given_fields():
                    yield inconsistent(field, f'"{field}" acts only with "v_pu"')
            if not self.balancing:
                yield inconsistent("balancing", 'without "v_pu" or "balancing" it does nothing')

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.SET_POINT, 1.0)]
