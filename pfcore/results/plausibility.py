"""What deserves a warning in a solution."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.errors import listed
from pfcore.model.controls import ControlBinding
from pfcore.model.primitives import Model
from pfcore.phasors import SQRT3, line_to_line, percent_of, to_sequence
from pfcore.results.buses import BusNodes
from pfcore.solver.steady import State
from pfcore.worst import worst_position

PLAUSIBLE_PU = (0.7, 1.3)
_REVERSED_SINE = -0.5
_MIN_TURNING_PU = 0.3
# A displaced neutral stays below this.
_MIN_PHASE_PU = 0.75
_SAME_VUF_PCT = 1e-3


def state_warnings(state: State, bindings: list[ControlBinding], tolerance_pu: float) -> list[str]:
    nodes = np.flatnonzero(state.system.topology.listed & state.system.live)
    warnings = [*implausible_voltage(state), *bands_left(state)]
    warnings += reversed_phases(state.system.model, nodes, state.x[nodes])
    warnings += unbalance_on_other_nodes(state.system.model, nodes, state.x[None, nodes])
    if state.error_pu >= tolerance_pu:
        warnings.append(round_off(state.error_pu, tolerance_pu))
    if state.hunting:
        warnings.append(hunting(state.system.model, bindings, state.hunting))
    return warnings


def round_off(error_pu: float, tolerance_pu: float) -> str:
    return (
        f"round-off keeps the voltages uncertain by {error_pu:.1e} pu, which is above the tolerance of {tolerance_pu:g}"
    )


def hunting(model: Model, bindings: list[ControlBinding], controls: tuple[int, ...]) -> str:
    names = listed(model.labels.reference(bindings[k].control) for k in controls)
    return f"{names} kept hunting, and were stopped at one of the positions that they go round. Widen the band"


def bands_left(state: State) -> list[str]:
    model = state.system.model
    if not state.system.devices.laws["has_band"].any() or not (outside := state.leg_voltages()[1]).any():
        return []
    element_indices = np.unique(model.legs.element_index[state.system.topology.connected.legs][outside])
    names = listed(map(model.labels.reference, element_indices), 3, count=len(element_indices))
    have = "have" if len(element_indices) > 1 else "has"
    return [f"{names} left the voltage band and no longer {have} the stated power, which can hide a broken limit"]


def reversed_phases(model: Model, nodes: IntArray, voltages: ComplexArray) -> list[str]:
    """A warning for the buses whose phases come in the order a, c, b. `voltages` are those of `nodes`."""
    # The phases of a bus are consecutive unknowns, in their order.
    number = model.unknowns.number[nodes]
    first = np.flatnonzero((number[:-2] == 1) & (number[2:] == 3) & (number[1:-1] == 2))
    first = first[model.unknowns.bus[nodes[first]] == model.unknowns.bus[nodes[first + 2]]]
    lines = voltages[:-1] - voltages[1:]
    ab, bc = lines.take(first), lines.take(first + 1)
    if not ((turning := (ab * bc.conj()).imag) < 0).any():
        return []
    # The sine of the angle from Vbc to Vab is 0.87 in the order a, b, c, and -0.87 in reverse.
    is_reversed = turning < _REVERSED_SINE * np.abs(ab) * np.abs(bc)
    # An open phase that hangs on a neighbour has no triangle whose sense could be told.
    is_reversed &= np.minimum(np.abs(ab), np.abs(bc)) > 0.5 * np.maximum(np.abs(ab), np.abs(bc))
    is_reversed &= np.abs(ab) > _MIN_TURNING_PU * 1000 * model.bus_kv[model.unknowns.bus[nodes[first]]]
    if not is_reversed.any():
        return []
    buses = [model.bus_name(node) for node in nodes[first[is_reversed]]]
    return [
        f"the phases are in reverse order at {'bus' if len(buses) == 1 else 'buses'} {listed(buses)}, so V1 and V2 "
        'change places and the VUF means nothing there. Look for two phases swapped in "nodes" or "to_nodes"'
    ]


def unbalance_on_other_nodes(model: Model, nodes: IntArray, voltages: ComplexArray) -> list[str]:
    """A warning if the worst VUF is not in the table of buses, which is for nodes 1, 2 and 3.

    `voltages` is step by node. The phases of a further circuit are taken three at a time, in the order of their nodes.
    """
    bus, number = model.unknowns.bus[nodes], model.unknowns.number[nodes]
    if (number > 3).sum() < 3:
        return []
    highest_pu = np.fmax.reduce(np.abs(voltages), initial=0) * SQRT3 / (1000 * model.bus_kv[bus])
    further = np.flatnonzero((number > 3) & (highest_pu > _MIN_PHASE_PU))
    of_buses = np.split(further, np.flatnonzero(np.diff(bus[further])) + 1)
    triples = [own[first : first + 3] for own in of_buses for first in range(0, len(own) - 2, 3)]
    if not triples:
        return []

    def worst_vuf_pct(columns: IntArray) -> FloatArray:
        sizes = np.abs(to_sequence(voltages[:, columns])[..., 1:])
        return np.fmax.reduce(percent_of(sizes.min(axis=-1), sizes.max(axis=-1)), initial=0)

    of_triples = worst_vuf_pct(np.array(triples))
    phases = BusNodes(model, nodes, np.arange(len(model.bus_names))).column[:, :3]
    if of_triples.max() <= worst_vuf_pct(phases[(phases >= 0).all(axis=1)]).max(initial=0) + _SAME_VUF_PCT:
        return []
    worst = triples[int(of_triples.argmax())]
    return [
        f"the worst VUF, {of_triples.max():.3f} %, is on nodes {', '.join(map(str, number[worst]))} of bus "
        f'"{model.bus_names[bus[worst[0]]]}". A limit judges it, but the table of buses is for nodes 1, 2 and 3'
    ]


def implausible_voltage(state: State) -> list[str]:
    """Buses are judged by their line voltages, or their highest phase, since a delta may be earthed at any point."""
    system, model = state.system, state.system.model
    nodes = np.flatnonzero(system.topology.listed & system.live)
    of_buses = np.abs(state.x[nodes]) * (SQRT3 / 1000) / model.bus_kv[model.unknowns.bus[nodes]]
    of_legs = state.leg_voltages()[0]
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
    if len(of_legs):
        worst = int(worst_position(_excess(of_legs)))
        leg = np.flatnonzero(system.topology.connected.legs)[worst]
        bus = model.bus_name(max(model.legs.from_node[leg], model.legs.to_node[leg]))
        place = f'{model.place(model.legs.element_index[leg])}, on bus "{bus}",'
        suspects.append((float(of_legs[worst]), place))
    return [
        f"the voltage is implausible: {place} is at {v_pu:.3g} pu. Check the powers, the ratings and their units"
        for v_pu, place in sorted(suspects, key=lambda suspect: -round(_excess(suspect[0]), 9))[:1]
        if _excess(v_pu) > 0
    ]


def _excess(v_pu: Any) -> Any:
    return np.maximum(PLAUSIBLE_PU[0] - v_pu, v_pu - PLAUSIBLE_PU[1])
