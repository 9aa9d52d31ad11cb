"""How regulators answer a change, were their taps continuous and their bands of no width."""

import numpy as np
from scipy.sparse import csc_array, hstack

from pfcore.arrays import ComplexArray
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import EARTH
from pfcore.solver.controls.control_set import ControlSet
from pfcore.solver.sensitivity import Disturbances, Linearisation
from pfcore.solver.steady import State

_NUDGE_PU = 1e-7
# Regulators in parallel hold one voltage, so that only the sum of their moves is known.
_MIN_SINGULAR_SHARE = 1e-4


def with_taps_following(
    disturbances: Disturbances, state: State, bindings: list[ControlBinding], linear: Linearisation
) -> Disturbances:
    """Each disturbance together with the moves of the taps that keep the sensed voltages as they are."""
    control_set = ControlSet(state.system, bindings)
    if not len(free := control_set.free_taps(state.positions)):
        return disturbances
    currents, direct_pu = [], []
    for k in free:
        up, down = (state.positions + by * (np.arange(len(bindings)) == k) for by in (_NUDGE_PU, -_NUDGE_PU))
        change = control_set.linear(up).times(state.x) - control_set.linear(down).times(state.x)
        currents.append(csc_array(change[:, None]))
        direct_pu.append(
            (control_set.sensed_pu(state.x[None], up) - control_set.sensed_pu(state.x[None], down))[0, free]
        )
    of_taps = hstack(currents, format="csc")
    both = hstack([of_taps, disturbances], format="csc")
    sensed_pu = np.array([linear.real_changes(both, _gradient(control_set, k, state)) for k in free])
    by_tap, by_case = np.hsplit(sensed_pu, [len(free)])
    moves = -np.linalg.pinv(by_tap + np.transpose(direct_pu), _MIN_SINGULAR_SHARE) @ by_case
    return (disturbances + of_taps @ csc_array(moves)).tocsc()


def _gradient(control_set: ControlSet, control: int, state: State) -> ComplexArray:
    """Of the sensed voltage, by central differences in the real and imaginary part of each unknown that it reads."""
    own, nudge_v = control_set.unknowns_of(control), _NUDGE_PU * control_set.bindings[control].rule.rated_v
    nudges = nudge_v * np.eye(2 * len(own)).view(complex)
    xs = np.tile(state.x, (2 * len(nudges), 1))
    xs[:, own] += np.vstack([nudges, -nudges])
    sensed_pu = control_set.sensed_pu(xs, state.positions)[:, control]
    gradient = np.zeros(len(state.x), complex)
    gradient[own] = (np.subtract(*np.split(sensed_pu, 2)) / (2 * nudge_v)).view(complex)
    gradient[EARTH] = 0
    return gradient
