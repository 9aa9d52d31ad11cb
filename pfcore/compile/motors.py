"""Induction motors."""

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.compile.group import Group, StampContext
from pfcore.elements.base import MEGA
from pfcore.elements.motor import Motor
from pfcore.elements.wiring import fits
from pfcore.model.primitives import Motors, Quantity, Unknown


def stamp_motors(group: Group[Motor], context: StampContext) -> None:
    builder, buses = context.builder, group.buses()
    rating_mva, bus_kv = group.numbers("rating_mva"), builder.bus_kv[buses]
    kv, p_mw = group.numbers("kv", bus_kv), group.numbers("p_mw")
    per_unit = np.column_stack([group.numbers(f"{name}_pu") for name in ("rs", "xs", "rr", "xr", "xm")])
    at_shaft = np.array(group.values("power_at")) == "shaft"
    builder.add(
        Motors,
        len(group),
        element_index=group.element_indices,
        nodes=builder.nodes(buses[:, None], np.array(group.values("nodes"))),
        slip=builder.private(Unknown.SLIP, buses)[:, 0],
        ohms=per_unit * (kv**2 / rating_mva)[:, None],
        at_shaft=at_shaft,
        p=builder.settings(Quantity.P, group.element_indices, MEGA * p_mw),
        peak_slip=_peak_slips(per_unit, at_shaft),
    )
    for k in np.flatnonzero(~fits(kv / bus_kv)).tolist():
        builder.warnings.append(f"{group.records[k].place}: its {kv[k]:g} kV does not fit its bus ({bus_kv[k]:.4g} kV)")
    for k in np.flatnonzero(np.abs(p_mw) > 3 * rating_mva).tolist():
        builder.warnings.append(f"{group.records[k].place}: {p_mw[k]:g} MW is far over its rating. Is it in kW?")


_SLIPS = np.geomspace(1e-4, 1, 1000)


def _peak_slips(per_unit: FloatArray, at_shaft: BoolArray) -> FloatArray:
    """The slip of greatest power. Beyond it lies a second solution, at which the motor cannot run steadily."""
    rs, xs, rr, xr, xm = per_unit.T[:, :, None]
    rotor = _SLIPS / (rr + 1j * _SLIPS * xr)
    gap = rotor + 1 / (1j * xm)
    y = 1 / (rs + 1j * xs + 1 / gap)
    power = np.where(at_shaft[:, None], (1 - _SLIPS) * np.abs(y / gap) ** 2 * rotor.real, y.real)
    return _SLIPS[power.argmax(axis=1)]
