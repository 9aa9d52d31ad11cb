"""All the controls of a system, over one array of positions."""

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.equations.system import Ybus
from pfcore.model.controls import ControlBinding
from pfcore.solver.controls.capacitors import CapacitorSwitch
from pfcore.solver.controls.sensing import Reader
from pfcore.solver.controls.taps import Changeover, TapControl
from pfcore.solver.system import System


class ControlSet:
    """A control that is out of service, or whose element is, stays where it is."""

    def __init__(self, system: System, links: list[ControlBinding]) -> None:
        self._system = system
        self.links = links
        self.start = np.array([link.start for link in links], float)
        self._controls = {k: _control(system, link) for k, link in enumerate(links) if system.topology.on[link.target]}
        self._acting = {k: c for k, c in self._controls.items() if c.can_act and system.topology.on[links[k].control]}
        self.unknowns = np.unique(np.concatenate([np.zeros(0, np.int64), *(c.unknowns for c in self._acting.values())]))
        blocks = system.linear.blocks
        self._ports = {
            k: c.ports[(blocks.from_node[c.ports] | blocks.to_node[c.ports]) != 0] for k, c in self._controls.items()
        }
        """Of each control's ports, those that are connected."""
        banks: dict[int, list[int]] = {}
        for k, control in self._controls.items():
            if isinstance(control, CapacitorSwitch):
                banks.setdefault(links[k].target, []).append(k)
        self._sharing = [each for each in banks.values() if len(each) > 1]
        """The controls of each bank that has several."""
        self._latest = self.start, system.linear

    @property
    def can_act(self) -> bool:
        return bool(self._acting)

    def linear(self, positions: FloatArray) -> Ybus:
        """The constant part of the equations with the controls at these positions."""
        latest = self._latest
        if not np.array_equal(positions, latest[0]):
            base = self._system.linear
            gain = base.blocks.gain.copy()
            for k, control in self._controls.items():
                if positions[k] != self.start[k]:
                    gain[self._ports[k]] = control.gain(positions[k])
            latest = self._latest = positions.copy(), base.with_gain(gain)
        return latest[1]

    def next_positions(self, read: Reader, positions: FloatArray, hours: FloatArray) -> FloatArray:
        """A row for each step. Of the controls that want to move, only those with the shortest delay do."""
        wanted, delays = np.tile(positions, (len(hours), 1)), np.zeros((len(hours), len(positions)))
        gain = self.linear(positions).blocks.gain
        in_reverse = {link.control for link, at in zip(self.links, positions, strict=True) if link.is_changeover and at}
        for k, control in self._acting.items():
            if isinstance(control, TapControl) and self.links[k].control in in_reverse:
                wanted[:, k], delays[:, k] = control.propose(read, gain, positions[k], hours, is_reversed=True)
            else:
                wanted[:, k], delays[:, k] = control.propose(read, gain, positions[k], hours)
        delays[wanted == positions] = np.inf
        moved = np.where(delays == delays.min(axis=1, keepdims=True, initial=np.inf), wanted, positions)
        for each in self._sharing:
            steps = np.sign((moved[:, each] - positions[each]).sum(axis=1, keepdims=True))
            moved[:, each] = positions[each] + steps
        return moved


def _control(system: System, link: ControlBinding) -> TapControl | CapacitorSwitch | Changeover:
    record = system.model.elements[link.control]
    if link.is_changeover:
        return Changeover(record.reverse_flow, record.winding, system, link.target)
    if record.kind == "tap_regulator":
        return TapControl(record, system, link.target, link.buses[0] if link.buses else None)
    return CapacitorSwitch(record, system, link.target, link.monitored, (link.buses[0], link.buses[1]))
