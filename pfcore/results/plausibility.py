"""What deserves a warning in a solution."""

from typing import Any

import numpy as np

from pfcore.errors import listed
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Model
from pfcore.phasors import SQRT3, line_to_line
from pfcore.results.buses import BusNodes
from pfcore.solver.steady import State
from pfcore.worst import worst_position

PLAUSIBLE_PU = (0.7, 1.3)


def state_warnings(state: State, links: list[ControlBinding], tolerance_pu: float) -> list[str]:
    warnings = [*implausible_voltage(state), *bands_left(state)]
    if state.error_pu >= tolerance_pu:
        warnings.append(round_off(state.error_pu, tolerance_pu))
    if state.hunting:
        warnings.append(hunting(state.system.model, links, state.hunting))
    return warnings


def round_off(error_pu: float, tolerance_pu: float) -> str:
    return (
        f"round-off keeps the voltages uncertain by {error_pu:.1e} pu, which is above the tolerance of {tolerance_pu:g}"
    )


def hunting(model: Model, links: list[ControlBinding], controls: tuple[int, ...]) -> str:
    names = listed(model.elements[links[k].control]._reference for k in controls)
    return f"{names} kept hunting, and were stopped at one of the positions that they go round. Widen the band"


def bands_left(state: State) -> list[str]:
    model, outside = state.system.model, state.branch_voltages()[1]
    if not outside.any():
        return []
    element_indices = np.unique(model.branches.element_index[state.system.topology.connected.branches][outside])
    names = listed([model.elements[element_index]._reference for element_index in element_indices], 3)
    have = "have" if len(element_indices) > 1 else "has"
    return [f"{names} left the voltage band and no longer {have} the stated power, which can hide a broken limit"]


def implausible_voltage(state: State) -> list[str]:
    """Buses are judged by their line voltages, or their highest phase, since a delta may be earthed at any point."""
    system, model = state.system, state.system.model
    nodes = np.flatnonzero(system.topology.listed & system.live)
    of_buses = np.abs(state.x[nodes]) * (SQRT3 / 1000) / model.bus_kv[model.unknowns.bus[nodes]]
    of_branches = state.branch_voltages()[0]
    suspects = []
    if (_excess(of_buses[model.unknowns.number[nodes] <= 3]) > 0).any():
        column = BusNodes(model, nodes, np.arange(len(model.bus_names))).column[:, :3]
        lines = np.abs(line_to_line(state.x[nodes][column])) / (1000 * model.bus_kv[:, None])
        highest_phase = np.where(column >= 0, of_buses[column], 0).max(axis=1, keepdims=True)
        v_pu = np.where(
            (column >= 0).all(axis=1, keepdims=True),
            lines,
            np.where((column >= 0).any(axis=1, keepdims=True), highest_phase, 1),
        )
        worst = int(worst_position(_excess(v_pu).ravel()))
        suspects.append((float(v_pu.flat[worst]), f'bus "{model.bus_names[worst // 3]}"'))
    if len(of_branches):
        worst = int(worst_position(_excess(of_branches)))
        element_index = model.branches.element_index[system.topology.connected.branches][worst]
        place = f'{model.place(element_index)}, on bus "{model.elements[element_index].bus}",'
        suspects.append((float(of_branches[worst]), place))
    return [
        f"the voltage is implausible: {place} is at {v_pu:.3g} pu. Check the powers, the ratings and their units"
        for v_pu, place in sorted(suspects, key=lambda suspect: -_excess(suspect[0]))[:1]
        if _excess(v_pu) > 0
    ]


def _excess(v_pu: Any) -> Any:
    return np.maximum(PLAUSIBLE_PU[0] - v_pu, v_pu - PLAUSIBLE_PU[1])
