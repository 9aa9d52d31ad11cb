"""Static var compensators."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pfcore.elements.regulation import Regulating, SetPoint, range_problems
from pfcore.elements.wiring import Connected
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent
from pfcore.record import Number


class SVC(Regulating, Connected):
    """A susceptance, equal on the three phases, that holds the positive-sequence voltage."""

    kind: ClassVar[str] = "svc"
    profile_fields: ClassVar[tuple[str, ...]] = ("v_pu", "in_service")

    connection: Literal["wye", "delta"] = "delta"
    """How its three legs are connected."""
    v_pu: SetPoint = 1.0
    """The positive-sequence voltage that it holds."""
    q_min_mvar: Number | None = None
    """Its most inductive setting, as Mvar delivered at rated voltage."""
    q_max_mvar: Number | None = None
    """Its most capacitive setting, likewise."""

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        yield from range_problems(self.q_min_mvar, self.q_max_mvar)
        if len(self.nodes) != 3:
            yield inconsistent("nodes", 'it needs three "nodes"')
        if self.connection == "wye" and self.neutral_node is None and not self.earthed:
            yield inconsistent("connection", 'an unearthed wye acts as a delta does: give connection "delta"')

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.SET_POINT, 1.0)]
