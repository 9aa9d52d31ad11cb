"""Synchronous machines."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.base import MEGA, Group, Lowering
from pfcore.elements.power import doubt_currents
from pfcore.elements.regulation import SetPoint, add_regulators, range_faults
from pfcore.elements.source import Background
from pfcore.elements.wiring import STAR, WIRING_FIELDS, Connected, Wiring, wire
from pfcore.model.primitives import EARTH, Machines, Quantity, Role, Unknown
from pfcore.phasors import POSITIVE, SQRT3, TO_SEQUENCE, from_sequence_values
from pfcore.record import Impedance, Name, Number

_LEAST_OHM = 1e-9
_FIELDS_OF_MODE = {
    "slack": ("v_pu", "angle_deg"),
    "pv": ("p_mw", "v_pu", "q_min_mvar", "q_max_mvar", "shape"),
    "pq": ("p_mw", "q_mvar", "shape"),
}
# The ports of a machine's block: its terminal voltages, its currents and its EMF.
_U, _I, _EMF = slice(0, 3), slice(3, 6), 6


class Machine(Background, Connected):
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
    def _profile_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*(field for field in ("p_mw", "q_mvar", "v_pu") if field in _FIELDS_OF_MODE[self.mode]), "in_service")

    @property
    def _wiring(self) -> Wiring:
        if self.connection == "delta":
            return Wiring(tuple((node, STAR) for node in self.nodes), 1000 / SQRT3, STAR)
        wiring = self._wye(self.nodes)
        # Its own earthing is part of its zero-sequence impedance, so that its power is that at its terminals.
        return (
            Wiring(tuple((node, EARTH) for node in self.nodes), wiring.volts_per_kv) if self._earths_itself else wiring
        )

    @property
    def _earths_itself(self) -> bool:
        return self.earthed and self.neutral_node is None and self.connection == "wye"

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from range_faults(self.q_min_mvar, self.q_max_mvar)
        if len(self.nodes) != 3:
            yield 'it needs three "nodes"'
        own, given = _FIELDS_OF_MODE[self.mode], self._given()
        for field in dict.fromkeys(field for fields in _FIELDS_OF_MODE.values() for field in fields):
            if field in given and field not in own:
                yield f'"{field}" has no effect in mode "{self.mode}"'
            elif field in ("v_pu", "p_mw") and field in own and field not in given:
                yield f'mode "{self.mode}" needs "{field}"'
        floating = self.connection == "delta" or (not self.earthed and self.neutral_node is None)
        if self.z0_ohm is None and not floating:
            yield 'field "z0_ohm" is missing. For an unearthed machine, set "earthed" to false'
        for field in ("z2_ohm", "z0_ohm"):
            if field in given and abs(given[field]) < _LEAST_OHM:
                yield f'"{field}" must not be zero. An ideal supply is a source'

    def _doubts(self) -> Iterator[str]:
        return self._supply_doubts("z2_ohm")

    def _unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [{"p_mw": (Quantity.P, MEGA), "q_mvar": (Quantity.Q, MEGA), "v_pu": (Quantity.SET_POINT, 1.0)}[field]]

    def _block(self, rated_v: float) -> tuple[ComplexArray, ComplexArray]:
        """The matrix of f1 and, for a slack, f2; and their drives by the set point and the background."""
        y2 = 1 / self.z2_ohm
        z0 = (self.z0_ohm or self.z2_ohm) + 3 * (self.earthing_ohm or 0j) * self._earths_itself
        y = from_sequence_values(1 / z0, y2, y2)
        matrix, drive = np.zeros((7, 7), complex), np.zeros((7, 2), complex)
        matrix[_U, _I] = matrix[_I, _I] = np.eye(3)
        matrix[_I, _U] = -y
        matrix[_I, _EMF] = y2 * POSITIVE
        drive[_I, 1] = y2 * rated_v * self._background_pu
        if self.mode == "slack":
            matrix[_EMF, _U] = TO_SEQUENCE[1]
            drive[_EMF, 0] = -rated_v * np.exp(1j * math.radians(self.angle_deg))
        return matrix, drive

    @classmethod
    def _lower(cls, group: Group[Self], context: Lowering) -> None:
        builder, buses, owners = context.builder, group.buses(), group.owners
        wired = wire(group, *group.styles(*WIRING_FIELDS), builder)
        nodes, stars, rated_v = wired.plus.reshape(-1, 3), wired.minus.reshape(-1, 3), wired.rated_v[::3]
        currents, emf = builder.private(Unknown.MACHINE_CURRENT, buses, 3), builder.private(Unknown.EMF, buses)
        plus, minus = np.hstack([nodes, currents, emf]), np.hstack([stars, np.full((len(group), 4), EARTH)])
        matrix, drive = map(np.array, zip(*map(cls._block, group.records, rated_v), strict=True))
        modes = np.array(group.values("mode"))
        slack = modes == "slack"
        settings = np.repeat(builder.settings(Quantity.BACKGROUND, owners, 1.0)[:, None], 2, axis=1)
        settings[slack, 0] = builder.settings(Quantity.SET_POINT, owners[slack], group.numbers("v_pu")[slack])
        for role, at in ((Role.SLACK, slack), (Role.MACHINE, ~slack)):
            drives = {"drive": drive[at], "drive_setting": settings[at]}
            builder.add_blocks(role, plus[at], minus[at], matrix[at], owner=owners[at, None], **drives)

        at = np.flatnonzero(~slack)
        p_w = MEGA * group.numbers("p_mw")[at]
        p = builder.settings(Quantity.P, owners[at], p_w)
        q = builder.settings(Quantity.Q, owners[at], MEGA * group.numbers("q_mvar", 0.0)[at])
        regulators = add_regulators(group, wired, np.flatnonzero(modes == "pv"), builder, holds_mean=False)
        builder.add(
            Machines, len(at), owners[at], nodes[at], stars[at, 0], currents[at], emf[at, 0], p, q, regulators[at]
        )
        # Large sets do carry tens of kiloamperes.
        doubt_currents(group, at, np.abs(p_w) / (3 * rated_v[at]) * (np.abs(p_w) > 2000 * MEGA), builder)
