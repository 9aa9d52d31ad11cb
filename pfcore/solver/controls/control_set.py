"""All the controls of a system, laid out for the kernels, over one array of positions."""

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.records import IndexArray
from pfcore.equations.system import Ybus
from pfcore.model.controls import NO_CONTROL, ControlBinding, ControlKind, Measured
from pfcore.model.primitives import EARTH, Role
from pfcore.solver.controls import rounds
from pfcore.solver.controls.sensing import CHANNEL, TERM, Sensors, node_unknowns
from pfcore.solver.system import System


class ControlSet:
    """A control that is out of service, or whose element is, stays where it is. It serves one thread."""

    def __init__(self, system: System, bindings: list[ControlBinding]) -> None:
        self._system = system
        self.bindings = bindings
        self.start = np.array([binding.start for binding in bindings], float)
        self._latest = self.start, system.linear
        self._channels: list[tuple[int, ...]] = []
        self._terms: list[tuple[float, int, int]] = []
        self._ports: list[tuple[float, int, int]] = []
        self._unknowns: list[IntArray] = []
        rules, banks = [], dict[int, int]()
        for k, binding in enumerate(bindings):
            first_channel = len(self._channels)
            self._unknowns.append(np.zeros(0, np.int64))
            can_act = system.topology.on[binding.target] and self._connect(k, binding)
            acts = can_act and system.topology.on[binding.control]
            bank = banks.setdefault(binding.target, k) if binding.rule.kind == ControlKind.CAPACITOR else k
            rules.append((*binding.rule, acts, binding.start, first_channel, len(self._channels), bank, 0.0, 0.0, 0.0))
        self.tables = rounds.Controls(
            np.array(rules, rounds.RULE),
            Sensors(np.array(self._channels, CHANNEL), np.array(self._terms, TERM)),
            np.array(self._ports, rounds.PORT),
        )
        self.can_act = bool(self.tables.rules["acts"].any())
        self.unknowns = np.unique(np.concatenate([np.zeros(0, np.int64), *self._unknowns]))
        """All that the controls read."""

    def unknowns_of(self, control: int) -> IntArray:
        """Those that one control reads."""
        return np.unique(self._unknowns[control])

    def renumbered(self, new_number: IndexArray) -> rounds.Controls:
        """The `tables`, with unknown i called `new_number[i]`."""
        channels = self.tables.sensors.channels.copy()
        for end in ("sensed_from", "sensed_to", "own_from", "own_to"):
            channels[end] = new_number[channels[end]]
        return self.tables._replace(sensors=self.tables.sensors._replace(channels=channels))

    def linear(self, positions: FloatArray) -> Ybus:
        """The constant part of the equations with the controls at these positions."""
        if not np.array_equal(positions, self._latest[0]):
            self._latest = positions.copy(), self._system.linear.with_ratio(self.gains(positions[None])[0])
        return self._latest[1]

    def gains(self, positions: FloatArray) -> FloatArray:
        """The gain of every port, for each row of positions."""
        gains = np.tile(self._system.linear.blocks.ratio, (len(positions), 1))
        if self.bindings:
            rounds.gains_by_step(self.tables, np.ascontiguousarray(positions), gains)
        return gains

    def next_positions(self, x: ComplexArray, positions: FloatArray, hour: float) -> FloatArray:
        """After one round at the solution `x`. Of the controls that want to move, those with the shortest delay do."""
        return self._first_move(x[None, self.unknowns], positions, np.array([hour], float))[1]

    def steps_at_rest(self, values: ComplexArray, positions: FloatArray, hours: FloatArray) -> int:
        """How many steps pass before a control moves. Each step's row of `values` gives `unknowns`."""
        return self._first_move(values, positions, hours)[0]

    def free_taps(self, positions: FloatArray) -> IntArray:
        """The tap regulators that act, and can move either way."""
        rules = self.tables.rules
        is_inside = (rules["tap_min_pu"] < positions) & (positions < rules["tap_max_pu"])
        return np.flatnonzero(rules["acts"] & (rules["kind"] == ControlKind.TAP) & is_inside)

    def sensed_pu(self, xs: ComplexArray, positions: FloatArray) -> FloatArray:
        """For each row of `xs`, the voltage that each acting tap regulator compares with its band; 0 for the others."""
        sensed = np.empty((len(xs), len(self.bindings)))
        for x, row in zip(xs, sensed, strict=True):
            self.next_positions(x, positions, 0.0)
            row[:] = self.tables.rules["sensed_pu"]
        return sensed

    def _first_move(self, values: ComplexArray, positions: FloatArray, hours: FloatArray) -> tuple[int, FloatArray]:
        linear, wanted = self.linear(positions), positions.copy()
        x, values = np.zeros(linear.size, complex), np.ascontiguousarray(values)
        step = rounds.first_move(self.tables, linear.blocks, self.unknowns, values, hours, positions, x, wanted)
        return step, wanted

    def _connect(self, k: int, binding: ControlBinding) -> bool:
        """Add a control's ports and sensors to the tables, and say whether it has anything to sense or to switch."""
        system, flat, rule = self._system, self._system.linear.blocks, binding.rule
        ports = np.flatnonzero(system.port_element == binding.target)
        if rule.kind == ControlKind.CAPACITOR:
            ports, nodes = (
                ports[system.port_role[ports] == Role.SHUNT],
                node_unknowns(system, binding.bus or 0, binding.nodes),
            )
            earth = np.full(len(nodes), EARTH)
            sensed = nodes, np.roll(nodes, -1) if rule.senses_lines else earth
            self._add_ports(k, ports)
            self._add_sensor(k, sensed, (nodes, earth), rule.measured not in (Measured.VOLTAGE, Measured.TIME))
            return bool(flat.from_node[ports].any())

        coils = ports[system.port_role[ports] == Role.COILS]
        sensed_coils = coils[system.port_section_or_winding[coils] == rule.winding]
        sensed_coils = sensed_coils[np.argsort(system.port_conductor[sensed_coils])]
        own = sensed = flat.from_node[sensed_coils], flat.to_node[sensed_coils]
        if rule.kind == ControlKind.CHANGEOVER:
            nodes = np.union1d(*own)
            own = sensed = nodes, np.full(len(nodes), EARTH)
        else:
            self._add_ports(k, coils[system.port_section_or_winding[coils] == rule.tap_winding])
        if binding.bus is not None:
            numbers = system.model.unknowns.number
            ends = [[node] * len(sensed_coils) for node in binding.nodes] or [numbers[end] for end in own]
            sensed = node_unknowns(system, binding.bus, ends[0]), node_unknowns(system, binding.bus, ends[1])
        compensates = rule.compensation_ohm or rule.z_compensation_ohm or rule.changeover != NO_CONTROL
        self._add_sensor(k, sensed, own, bool(compensates) or binding.is_changeover)
        return bool(system.live[np.concatenate(sensed)].any())

    def _add_ports(self, k: int, ports: IntArray) -> None:
        flat = self._system.linear.blocks
        connected = ports[(flat.from_node[ports] != EARTH) | (flat.to_node[ports] != EARTH)]
        self._ports += [(flat.ratio[port], port, k) for port in connected]

    def _add_sensor(self, k: int, sensed: tuple[np.ndarray, ...], own: tuple[np.ndarray, ...], currents: bool) -> None:
        flat, read = self._system.linear.blocks, [*sensed, *own]
        ports = np.flatnonzero(self._system.port_element == self.bindings[k].monitored) if currents else ()
        for channel in zip(*sensed, *own, strict=True):
            node, first_term = channel[2], len(self._terms)
            for port in ports if node != EARTH else ():
                for end, sign in ((flat.from_node, 1.0), (flat.to_node, -1.0)):
                    if end[port] == node:
                        block = int(np.searchsorted(flat.start, port, "right")) - 1
                        self._terms.append((sign, block, int(port)))
                        of_block = slice(flat.start[block], flat.start[block + 1])
                        read += [flat.from_node[of_block], flat.to_node[of_block]]
            self._channels.append((*channel, first_term, len(self._terms)))
        self._unknowns[k] = np.concatenate(read, dtype=np.int64)
