"""Loads."""

from typing import ClassVar

from pfcore.elements.branch_columns import power_columns
from pfcore.elements.power import PowerElement


class Load(PowerElement):
    """Branches that consume power, by an exponential or a ZIP law of their voltage."""

    kind: ClassVar[str] = "load"

    @property
    def _profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("p_mw", "q_mvar", *power_columns(self._branch_names), "in_service")
