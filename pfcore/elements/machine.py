"""Synchronous machines."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pfcore.elements.base import MEGA
from pfcore.elements.regulation import Regulating, SetPoint, range_problems
from pfcore.elements.source import BACKGROUND_FIELDS, Background
from pfcore.elements.wiring import STAR, Connected, Wiring
from pfcore.internal import internal
from pfcore.model.primitives import EARTH, Quantity
from pfcore.phasors import SQRT3
from pfcore.problems import inconsistent, missing
from pfcore.record import Impedance, Name, Number

_MIN_OHM = 1e-9
_FIELDS_OF_MODE = {
    "slack": ("v_pu", "angle_deg"),
    "pv": ("p_mw", "v_pu", "q_min_mvar", "q_max_mvar", "regulated_bus", "slope_pct_per_mvar", "shape"),
    "pq": ("p_mw", "q_mvar", "shape"),
}


@internal("earths_itself")
class Machine(Regulating, Background, Connected):
    """A positive-sequence EMF behind the negative- and zero-sequence impedances. The EMF is solved for."""

    kind: ClassVar[str] = "machine"

    connection: Literal["wye", "delta"] = "wye"
    """A delta acts as an unearthed wye."""
    mode: Literal["slack", "pv", "pq"]
    """What it holds: the positive-sequence voltage and its angle, P and that voltage's magnitude, or P and Q."""
    v_pu: SetPoint | None = None
    """Positive-sequence terminal voltage (slack, pv)."""
    angle_deg: Number = 0.0
    """Its angle (slack)."""
    p_mw: Number | None = None
    """Total active power delivered (pv, pq)."""
    q_mvar: Number | None = None
    """Total reactive power delivered (pq). By default 0."""
    q_min_mvar: Number | None = None
    """The least total Q (pv). At a limit it stops holding the voltage."""
    q_max_mvar: Number | None = None
    """The most total Q (pv)."""
    z2_ohm: Impedance
    """Negative-sequence impedance."""
    z0_ohm: Impedance | None = None
    """Zero-sequence impedance, without the earthing. Not needed if the machine is unearthed."""
    shape: Name | None = None
    """The profile column that multiplies `p_mw` and `q_mvar`."""

    @property
    def profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        own = (field for field in ("p_mw", "q_mvar", "v_pu") if field in _FIELDS_OF_MODE[self.mode])
        return (*own, *BACKGROUND_FIELDS, "in_service")

    @property
    def wiring(self) -> Wiring:
        if self.connection == "delta":
            return Wiring(tuple((node, STAR) for node in self.nodes), 1000 / SQRT3, STAR)
        wiring = self._wired(self.nodes, "wye")
        # Its own earthing is part of its zero-sequence impedance, so that its power is that at its terminals.
        return (
            Wiring(tuple((node, EARTH) for node in self.nodes), wiring.volts_per_kv) if self.earths_itself else wiring
        )

    @property
    def earths_itself(self) -> bool:
        return self.earthed and self.neutral_node is None and self.connection == "wye"

    def find_problems(self) -> Iterator[str]:
        yield from super().find_problems()
        yield from range_problems(self.q_min_mvar, self.q_max_mvar)
        if len(self.nodes) != 3:
            yield inconsistent("nodes", 'it needs three "nodes"')
        own, given = _FIELDS_OF_MODE[self.mode], self.given_fields()
        for field in dict.fromkeys(field for fields in _FIELDS_OF_MODE.values() for field in fields):
            if field in given and field not in own:
                yield inconsistent(field, f'"{field}" has no effect in mode "{self.mode}"')
            elif field in ("v_pu", "p_mw") and field in own and field not in given:
                yield missing(field, f'mode "{self.mode}" needs "{field}"')
        floating = self.connection == "delta" or (not self.earthed and self.neutral_node is None)
        if self.z0_ohm is None and not floating:
            yield missing("z0_ohm", 'field "z0_ohm" is missing. For an unearthed machine, set "earthed" to false')
        for field in ("z2_ohm", "z0_ohm"):
            if field in given and abs(given[field]) < _MIN_OHM:
                yield inconsistent(field, f'"{field}" must not be zero. An ideal supply is a source')

    def find_warnings(self) -> Iterator[str]:
        return self._supply_warnings("z2_ohm")

    def unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [{"p_mw": (Quantity.P, MEGA), "q_mvar": (Quantity.Q, MEGA), "v_pu": (Quantity.SET_POINT, 1.0)}[field]]
