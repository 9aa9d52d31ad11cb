"""Devices that hold a voltage: which of them share one, and when they are at a reactive limit."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.errors import InputError
from pfcore.model.impedances import LOW_IMPEDANCE_PU
from pfcore.model.primitives import EARTH, Model
from pfcore.model.supernodes import supernodes
from pfcore.model.topology import Topology

LimitStatus = NDArray[np.int8]
"""For each regulator: 0 while it regulates, 1 at its upper limit, -1 at its lower."""

_VAR_PER_OUTPUT = 1e6
_SAME_VOLTAGE = 1e-9


class ReactiveLimits:
    """Regulators on the same nodes share one output, each at the same fraction of its range, and one of them leads."""

    def __init__(self, model: Model, topology: Topology) -> None:
        self._circuit, table = model, model.voltage_controls
        count = len(table.element_index)
        self.leader = np.arange(count)
        self.offset_var, self.span_var = np.zeros(count), np.full(count, _VAR_PER_OUTPUT)
        self.lowest, self.highest = table.q_min_var / _VAR_PER_OUTPUT, table.q_max_var / _VAR_PER_OUTPUT
        self._taking_part = topology.connected.voltage_controls
        if self._taking_part.any() and (problems := list(self._group(topology))):
            raise InputError(problems)
        self.leads = self._taking_part & (self.leader == np.arange(count))
        self.output = table.output[self.leader]

    def _group(self, topology: Topology) -> Iterator[str]:
        model, table = self._circuit, self._circuit.voltage_controls
        supernode, supplies = supernodes(model, topology.connected.ports, LOW_IMPEDANCE_PU)
        fixed = {int(supernode[supply.from_node]): supply.element_index for supply in supplies}
        groups = defaultdict(list)
        # One with a slope has its own equation, whoever else holds that voltage.
        for k in np.flatnonzero(self._taking_part & (table.slope_pu_per_var == 0)):
            nodes = frozenset(supernode[table.from_node[k]].tolist()) - {EARTH}
            groups[nodes].append(k)
            if (supply := next((fixed[node] for node in nodes if node in fixed), None)) is not None:
                place = model.place(table.element_index[k])
                yield f"{place}: it cannot regulate a voltage that {model.place(supply)} fixes"
        for members in groups.values():
            if len(members) == 1:
                continue
            self.leader[members] = members[0]
            least, most = table.q_min_var[members], table.q_max_var[members]
            names = " and ".join(model.place(element_index) for element_index in table.element_index[members])
            if len(set(table.holds_mean[members])) > 1:
                yield f"{names} regulate the same bus, but by different measures of its voltage"
            elif np.isfinite([least, most]).all():
                self.offset_var[members], self.span_var[members] = least, most - least
                self.lowest[members], self.highest[members] = 0.0, 1.0
                if not (most > least).any():
                    yield f"{names} regulate the same bus, but have no reactive range"
            elif np.isfinite([least, most]).any():
                yield f"{names} share a bus's regulation by their reactive ranges: give each both limits, or none any"

    def check_unequal_set_points(self, v_pu: FloatArray) -> None:
        """`v_pu` has a row for each step and a column for each regulator."""
        table = self._circuit.voltage_controls
        volts = v_pu * table.rated_v
        unequal = (np.abs(volts / volts[:, self.leader] - 1) > _SAME_VOLTAGE).any(axis=0)
        if unequal.any():
            places = [
                [self._circuit.place(table.element_index[j]) for j in (self.leader[k], k)]
                for k in np.flatnonzero(unequal)
            ]
            raise InputError(f"{a} and {b} regulate the same bus, so they need the same v_pu and kv" for a, b in places)

    def held_at(self, modes: LimitStatus) -> FloatArray:
        return np.where(modes > 0, self.highest, np.where(modes < 0, self.lowest, 0.0))

    def next_modes(self, modes: LimitStatus, outputs: ComplexArray, margin_pu: float) -> LimitStatus:
        """Hold those outside their range, and release those whose voltage has crossed the set point."""
        beyond = np.select([outputs.real > self.highest, outputs.real < self.lowest], [1, -1], 0)
        released = (modes * outputs.imag > margin_pu) & (self.lowest < self.highest)
        wanted = np.where(modes == 0, beyond, np.where(released, 0, modes))
        return np.where(self._taking_part, wanted, 0).astype(np.int8)

    def at_limit(self, direction: int) -> LimitStatus:
        """Every regulator that has such a limit, at its upper (1) or lower (-1) one."""
        limited: BoolArray = np.isfinite(self.highest if direction > 0 else self.lowest) & self._taking_part
        return np.where(limited, direction, 0).astype(np.int8)
