"""How regulators answer a change, were their taps continuous and their bands of no width."""

import numpy as np
from scipy.sparse import csc_array, hstack

from pfcore.arrays import ComplexArray
from pfcore.equations.system import Ybus
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import EARTH
from pfcore.solver.controls.control_set import ControlSet
from pfcore.solver.controls.taps import TapControl
from pfcore.solver.sensitivity import Disturbances, Linearisation
from pfcore.solver.steady import State

_NUDGE_PU = 1e-7
# Regulators in parallel hold one voltage, so that only the sum of their moves is known.
_MIN_SINGULAR_SHARE = 1e-4


def with_taps_following(
    disturbances: Disturbances, state: State, links: list[ControlBinding], linear: Linearisation
) -> Disturbances:
    """Each disturbance together with the moves of the taps that keep the sensed voltages as they are."""
    control_set = ControlSet(state.system, links)
    free = {
        k: control
        for k, control in control_set._acting.items()
        if isinstance(control, TapControl)
        and control._regulator.tap_min_pu < state.positions[k] < control._regulator.tap_max_pu
    }
    if not free:
        return disturbances
    currents, direct_pu = [], []
    for k in free:
        up, down = (
            control_set.linear(state.positions + by * (np.arange(len(links)) == k)) for by in (_NUDGE_PU, -_NUDGE_PU)
        )
        currents.append(csc_array((up.times(state.x) - down.times(state.x))[:, None]))
        direct_pu.append(
            [_sensed_pu(control, state, up) - _sensed_pu(control, state, down) for control in free.values()]
        )
    of_taps = hstack(currents, format="csc")
    both = hstack([of_taps, disturbances], format="csc")
    sensed_pu = np.array([linear.real_changes(both, _gradient(control, state)) for control in free.values()])
    by_tap, by_case = np.hsplit(sensed_pu, [len(free)])
    moves = -np.linalg.pinv(by_tap + np.transpose(direct_pu), _MIN_SINGULAR_SHARE) @ by_case
    return (disturbances + of_taps @ csc_array(moves)).tocsc()


def _sensed_pu(control: TapControl, state: State, linear: Ybus) -> float:
    return control._sensed_pu(control._regulator, lambda unknowns: state.x[None, unknowns], linear.blocks.gain)[0]


def _gradient(control: TapControl, state: State) -> ComplexArray:
    """Of the sensed voltage, by central differences in the real and imaginary part of each unknown that it reads."""
    own, gain = np.unique(control.unknowns), state.equations.linear.blocks.gain
    nudge_v = _NUDGE_PU * control._rated_v
    nudges = nudge_v * np.eye(2 * len(own)).view(complex)
    values = state.x[own] + np.vstack([nudges, -nudges])
    sensed_pu = control._sensed_pu(control._regulator, lambda unknowns: values[:, own.searchsorted(unknowns)], gain)
    gradient = np.zeros(len(state.x), complex)
    gradient[own] = (np.subtract(*np.split(sensed_pu, 2)) / (2 * nudge_v)).view(complex)
    gradient[EARTH] = 0
    return gradient
