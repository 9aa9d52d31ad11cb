"""Generators without a machine model."""

from collections.abc import Iterator
from typing import ClassVar

from pfcore.elements.leg_columns import power_columns
from pfcore.elements.power import PowerElement
from pfcore.elements.regulation import SetPoint, range_problems
from pfcore.model.primitives import Quantity
from pfcore.problems import inconsistent
from pfcore.record import Number


class Generator(PowerElement):
    """Legs that deliver power. Unlike a `Machine`, it gives no path to negative-sequence current."""

    kind: ClassVar[str] = "generator"

    v_pu: SetPoint | None = None
    """If given, it holds the mean of its legs' voltage magnitudes here, with equal Q on each."""
    q_min_mvar: Number | None = None
    """The least total Q that it delivers while it holds `v_pu`."""
    q_max_mvar: Number | None = None
    """The most total Q that it delivers while it holds `v_pu`."""

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        if self.v_pu:
            return ("p_mw", "v_pu", *power_columns(self.leg_names, "p"), "in_service")
        return ("p_mw", "q_mvar", *power_columns(self.leg_names), "in_service")

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        yield from range_problems(self.q_min_mvar, self.q_max_mvar)
        if self.v_pu is None:
            if self.q_min_mvar is not None or self.q_max_mvar is not None:
                yield inconsistent("v_pu", 'reactive limits act only with "v_pu"')
            return
        if self.q_mvar is not None or self.power_factor is not None or self.q_shape is not None:
            yield inconsistent(
                "v_pu",
                'with "v_pu" the reactive power is a result, so it takes no "q_mvar", "power_factor" or "q_shape"',
            )
        if self.leg_count > 3:
            yield inconsistent("v_pu", 'with "v_pu" it can have at most three legs')

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.SET_POINT, 1.0)] if field == "v_pu" else super().unit_settings(field)
