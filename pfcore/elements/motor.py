"""Induction motors."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.elements.base import MEGA, Group, Kilovolts, Lowering, Shunt, repeated_nodes
from pfcore.elements.wiring import fits
from pfcore.model.primitives import Motors, Quantity, Unknown
from pfcore.record import Name, NonNegative, Number, Positive

_SLIPS = np.geomspace(1e-4, 1, 1000)


class Motor(Shunt):
    """An induction motor, delta or unearthed, from its equivalent circuit. Its slip and its Q are solved for."""

    kind: ClassVar[str] = "motor"
    _profile_fields: ClassVar[tuple[str, ...]] = ("p_mw", "in_service")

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

    def _faults(self) -> Iterator[str]:
        yield from repeated_nodes(self.nodes)
        if len(self.nodes) != 3 or 0 in self.nodes:
            yield 'it needs three "nodes", none of them earth'

    def _unit_settings(self, field: str) -> list[tuple[Quantity, float]]:
        return [(Quantity.P, MEGA)]

    @classmethod
    def _lower(cls, group: Group[Self], context: Lowering) -> None:
        builder, buses = context.builder, group.buses()
        rating_mva, bus_kv = group.numbers("rating_mva"), builder.bus_kv[buses]
        kv, p_mw = group.numbers("kv", bus_kv), group.numbers("p_mw")
        per_unit = np.column_stack([group.numbers(f"{name}_pu") for name in ("rs", "xs", "rr", "xr", "xm")])
        at_shaft = np.array(group.values("power_at")) == "shaft"
        builder.add(
            Motors,
            len(group),
            group.owners,
            builder.nodes(buses[:, None], np.array(group.values("nodes"))),
            builder.private(Unknown.SLIP, buses)[:, 0],
            per_unit * (kv**2 / rating_mva)[:, None],
            at_shaft,
            builder.settings(Quantity.P, group.owners, MEGA * p_mw),
            _peak_slips(per_unit, at_shaft),
        )
        for k in np.flatnonzero(~fits(kv / bus_kv)).tolist():
            builder.doubts.append(
                f"{group.records[k]._place}: its {kv[k]:g} kV does not fit its bus ({bus_kv[k]:.4g} kV)"
            )
        for k in np.flatnonzero(np.abs(p_mw) > 3 * rating_mva).tolist():
            builder.doubts.append(f"{group.records[k]._place}: {p_mw[k]:g} MW is far over its rating. Is it in kW?")


def _peak_slips(per_unit: FloatArray, at_shaft: BoolArray) -> FloatArray:
    """The slip of greatest power. Beyond it lies a second solution, at which the motor cannot run steadily."""
    rs, xs, rr, xr, xm = per_unit.T[:, :, None]
    rotor = _SLIPS / (rr + 1j * _SLIPS * xr)
    gap = rotor + 1 / (1j * xm)
    y = 1 / (rs + 1j * xs + 1 / gap)
    power = np.where(at_shaft[:, None], (1 - _SLIPS) * np.abs(y / gap) ** 2 * rotor.real, y.real)
    return _SLIPS[power.argmax(axis=1)]
