"""How each unknown moves u = 100 V2 / V1, through the profile.

The recorded network is solved in full at every step. Its sensitivities are found at a few typical steps, and every
other step takes those of the typical step that is most like it.
"""

import numpy as np
from scipy.cluster.vq import vq
from scipy.sparse import csc_array

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.errors import ConvergenceError, PfcoreError
from pfcore.solver.sensitivity import Linearisation
from pfcore.studies.case import Case, Result, state_at, unbalance_phasors_pct
from pfcore.studies.diagnosis.unknowns import Unknowns

_TYPICAL_STEPS = 24
_MAX_FEATURES = 200
_ROUNDS = 8


class Effects:
    def __init__(self, case: Case, result: Result, metered_steps: IntArray) -> None:
        self.case = case
        self.recorded: ComplexArray = unbalance_phasors_pct(result)
        """Step by bus; NaN where a bus is dead or a step unsolved."""
        is_solved = np.asarray(~np.isnan(self.recorded).all(axis=1))
        if not is_solved[metered_steps].any():
            raise ConvergenceError("the network has no solution at any step that has a reading")
        typical, self.typical_of = _typical_steps(case, metered_steps[is_solved[metered_steps]])
        """For each step, the number of its typical step."""
        states = [state_at(result, step) for step in typical.tolist()]
        self.states = states
        self.unknowns = Unknowns(case, max(states, key=lambda state: int(state.system.live.sum())))
        self._linear = [(Linearisation(state), self.unknowns.disturbances(state)) for state in states]
        self._by_bus: dict[int, ComplexArray] = {}

    def at_buses(self, buses: list[int]) -> ComplexArray:
        """Bus by typical step by unknown: du/dtheta."""
        if new := [bus for bus in dict.fromkeys(buses) if bus not in self._by_bus]:
            found = np.array([linear.unbalance_pct(disturbances, new) for linear, disturbances in self._linear])
            self._by_bus |= zip(new, np.nan_to_num(found).transpose(2, 0, 1), strict=True)
        return np.array([self._by_bus[bus] for bus in buses]).reshape(
            len(buses), len(self._linear), self.unknowns.count
        )

    def of(self, thetas: FloatArray) -> ComplexArray:
        """For each row of `thetas`, typical step by bus: the change of u."""
        buses = list(range(self.recorded.shape[1]))
        if all(bus in self._by_bus for bus in buses):
            return (self.at_buses(buses) @ thetas.T).transpose(2, 1, 0)
        weights = csc_array(thetas.T)
        found = [linear.unbalance_pct(disturbances @ weights, buses) for linear, disturbances in self._linear]
        return np.nan_to_num(np.array(found)).transpose(1, 0, 2)

    def solved(self, theta: FloatArray) -> ComplexArray | None:
        """Step by bus, by the full power flow of `Unknowns.network`. None if a step then loses its solution."""
        net = self.unknowns.network(theta)
        try:
            case = Case.of(net, net.profile if self.case.profile else None, **self.case.solver_options)
            u_pct = unbalance_phasors_pct(case.solve())
        except PfcoreError:
            return None
        return None if (np.isnan(u_pct) & ~np.isnan(self.recorded)).any() else u_pct


def _typical_steps(case: Case, candidates: IntArray) -> tuple[IntArray, IntArray]:
    """By k-means on the profile's columns, in which a change of what is in service outweighs the rest."""
    if case.profile is None or case.compiled_profile is None:
        return np.zeros(1, np.int64), np.zeros(1, np.int64)
    table = case.profile.cell_values
    # Each column counts by how much it varies against its own size.
    scale = abs(table).max(axis=0)
    features = (table / np.where(scale > 0, scale, 1))[:, :: max(1, table.shape[1] // _MAX_FEATURES)]
    patterns = case.compiled_profile.patterns[:, np.ptp(case.compiled_profile.patterns.astype(int), axis=0) > 0]
    features = np.column_stack([features, 3.0 * patterns[case.compiled_profile.pattern_of, :_MAX_FEATURES]])
    points = features[candidates]
    # Start from steps that lie far apart.
    chosen, distance = [0], np.full(len(points), np.inf)
    while (distance := np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))).max() > 0:
        if len(chosen) == _TYPICAL_STEPS:
            break
        chosen.append(int(distance.argmax()))
    centres = points[chosen]
    for _ in range(_ROUNDS):
        nearest = vq(points, centres)[0]
        centres = np.array([points[nearest == k].mean(axis=0) for k in np.unique(nearest)])
    typical = np.unique(candidates[vq(centres, points)[0]])
    return typical, vq(features, features[typical])[0].astype(np.int64)
