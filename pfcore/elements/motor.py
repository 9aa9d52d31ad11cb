"""Induction motors."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pfcore.elements.base import MEGA, Kilovolts, Shunt, repeated_nodes
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent
from pfcore.record import Name, NonNegative, Number, Positive


class Motor(Shunt):
    """An induction motor, delta or unearthed, from its equivalent circuit. Its slip and its Q are solved for."""

    kind: ClassVar[str] = "motor"
    profile_fields: ClassVar[tuple[str, ...]] = ("p_mw", "in_service")

    p_mw: Number
    """The power that it draws or drives. Negative makes it an induction generator."""
    power_at: Literal["terminals", "shaft"] = "terminals"
    """Where `p_mw` is measured."""
    rating_mva: Positive
    """The base of the per-unit values."""
    kv: Kilovolts | None = None
    """Rated voltage, line to line. By default its bus's."""
    rs_pu: NonNegative
    """Stator resistance."""
    xs_pu: Positive
    """Stator leakage reactance."""
    rr_pu: Positive
    """Rotor resistance."""
    xr_pu: NonNegative
    """Rotor leakage reactance."""
    xm_pu: Positive
    """Magnetising reactance."""
    shape: Name | None = None
    """The profile column that multiplies `p_mw`."""

    def find_problems(self) -> Iterator[str]:
        yield from repeated_nodes(self.nodes)
        if len(self.nodes) != 3 or 0 in self.nodes:
            yield inconsistent("nodes", 'it needs three "nodes", none of them earth')

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.P, MEGA)]
