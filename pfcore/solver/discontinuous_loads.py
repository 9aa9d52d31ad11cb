"""Legs whose power jumps at the edge of a voltage band, as that of some OpenDSS loads does.

Near the edge such a leg has a solution on either side. So that no method or start decides between them, it stays on
the side that it was on for as long as that has a solution. At first it is inside its band.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pfcore.arrays import BoolArray, ComplexArray, IntArray
from pfcore.equations.records import Records
from pfcore.equations.system import Equations
from pfcore.model.primitives import Below, LoadModel, Model
from pfcore.solver.system import System

Regions = NDArray[np.int8]
"""For each of a circuit's jumping legs: -1 below its band, 0 inside, 1 above."""

_SAME = 1e-9
# Edges that no voltage reaches.
_LOWEST_PU, _HIGHEST_PU = 1e-6, 1e3


def jumping_legs(model: Model) -> BoolArray:
    return np.array([_jumps(law) for law in model.laws], bool)[model.legs.law]


def _jumps(law: LoadModel) -> bool:
    edges = [(law.v_min, law.p_at_min, law.q_at_min)] if law.v_min > law.v_low else []
    if law.v_max < np.inf:
        edges.append((law.v_max, law.p_at_max, law.q_at_max))
    return any(np.abs(np.subtract(law.fractions(u), outside)).max() > _SAME for u, *outside in edges)


class DiscontinuousLoads:
    def __init__(self, system: System) -> None:
        jumping, connected = jumping_legs(system.model), system.topology.connected.legs
        self.inside: Regions = np.zeros(jumping.sum(), np.int8)
        self._taking_part = connected[jumping]
        self._rows = np.flatnonzero(jumping[connected])
        self._devices = system.devices
        self._laws = _on_each_side(system.devices.laws) if len(self._rows) else system.devices.laws

    def __bool__(self) -> bool:
        return len(self._rows) > 0

    def places(self) -> tuple[IntArray, IntArray]:
        """For each that takes part: its row among the system's legs, and its place among the sides."""
        return self._rows, np.flatnonzero(self._taking_part)

    def sides_at(self, x: ComplexArray) -> Regions:
        legs, sides = self._devices.legs[self._rows], self.inside.copy()
        u_pu = np.abs(x[legs["from_node"]] - x[legs["to_node"]]) * np.sqrt(legs["per_v2"])
        v_min, v_max = (self._devices.laws[edge][legs["law_number"]] for edge in ("v_min", "v_max"))
        sides[self._taking_part] = np.select([u_pu > v_max, u_pu <= v_min], [1, -1], 0)
        return sides

    def held(self, equations: Equations, sides: Regions) -> Equations:
        """The equations with each leg's law on its side carried on past the edge."""
        if not self:
            return equations
        legs = equations.devices.legs.copy()
        own = np.concatenate([sides, self.inside[len(sides) :]])[self._taking_part]
        legs["law_number"][self._rows] += (2 + own).astype(np.uint32) * len(equations.devices.laws)
        return replace(equations, devices=equations.devices._replace(legs=legs, laws=self._laws))


def _on_each_side(laws: Records) -> Records:
    """The laws, then all of them again as they are below, inside and above their bands."""
    below, inside, above = laws.copy(), laws.copy(), laws.copy()
    v_min, v_max, v_low = laws["v_min"], laws["v_max"], laws["v_low"]
    with np.errstate(all="ignore"):
        for part in "pq":
            at_min = laws[f"{part}_at_min"]
            tapered = v_low + (at_min / v_min - v_low) * (_HIGHEST_PU - v_low) / (v_min - v_low)
            currents = {
                Below.IMPEDANCE: at_min * _HIGHEST_PU / v_min**2,
                Below.TAPER: tapered,
                Below.CURRENT: at_min / v_min,
            }
            below[f"{part}_at_min"] = _HIGHEST_PU * np.choose(
                laws["below"].astype(int), [currents[each] for each in Below]
            )
            above[f"{part}_at_max"] *= (_LOWEST_PU / v_max) ** 2
    below["v_min"], below["v_max"], above["v_max"] = _HIGHEST_PU, np.inf, _LOWEST_PU
    inside["v_min"], inside["v_max"], inside["below"] = 0, np.inf, Below.IMPEDANCE
    for side, held in enumerate((below, inside, above), -1):
        held["is_held"], held["side"] = True, side
    return np.concatenate([laws, below, inside, above], dtype=laws.dtype)
