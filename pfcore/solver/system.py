"""A circuit with a given set of elements in service, ready for the kernels."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, starts_of
from pfcore.equations import records as layouts
from pfcore.equations.records import Devices, FlatBlocks, Index, Records, records
from pfcore.equations.system import Equations, LinearPart
from pfcore.model.impedances import kron_reduce
from pfcore.model.primitives import EARTH, Blocks, Circuit, Law, Role, Unknown
from pfcore.model.topology import Topology, topology_of
from pfcore.phasors import SQRT3
from pfcore.solver.linear.factorisations import Kept, Pivoted
from pfcore.solver.linear.ordering import Pattern, pattern_of
from pfcore.solver.reactive_limits import Modes, Regulation

# A change of a regulator's output, in Mvar or in its range, counts as this many per unit of voltage.
_OUTPUT_WEIGHT = 1e-3
_START_SHUNT_GAIN = 1e-2


class System:
    """Ports are numbered through `blocks`: the circuit's, then the references of unearthed parts."""

    def __init__(self, circuit: Circuit, on: BoolArray | None = None) -> None:
        self.topology: Topology = topology_of(circuit, circuit.in_service if on is None else on)
        self.regulation = Regulation(circuit, self.topology)
        self.live = self.topology.live.copy()
        self.live[self.regulation.output[self.regulation.leads]] = True
        kind = circuit.unknowns.kind
        volts = circuit.level_kv[circuit.unknowns.bus] * (1000 / SQRT3)
        is_voltage = (kind == Unknown.NODE) | (kind == Unknown.EMF)
        self._unit = np.where(is_voltage, volts, np.where(kind < Unknown.EMF, 1e6 / 3 / volts, 1.0))
        self._weight = np.where(
            is_voltage, 1 / volts, (kind == Unknown.SLIP) + _OUTPUT_WEIGHT * (kind == Unknown.OUTPUT)
        )
        self._patterns: list[Pattern] = []
        self._stamp(circuit)

    def restamped(self, circuit: Circuit) -> "System":
        """For a circuit that differs only in its numbers: matrices, gains, drives and settings."""
        system = copy.copy(self)
        system._stamp(circuit)
        return system

    def extended(self, circuit: Circuit) -> "System":
        """For a circuit that has more blocks and branches after its own, all between unknowns that are live."""
        connected, system = self.topology.connected, copy.copy(self)
        more_ports = (np.ones(blocks.plus.shape, bool) for blocks in circuit.blocks[len(connected.ports) :])
        more_branches = np.ones(len(circuit.branches.owner) - len(connected.branches), bool)
        connected = connected._replace(
            ports=(*connected.ports, *more_ports), branches=np.concatenate([connected.branches, more_branches])
        )
        system.topology, system._patterns = replace(self.topology, connected=connected), []
        for by_port in ("port_owner", "port_part", "port_conductor", "port_role"):
            vars(system).pop(by_port, None)
        system._stamp(circuit)
        return system

    def _stamp(self, circuit: Circuit) -> None:
        self.circuit = circuit
        taking_part = self.topology.connected.ports
        self.blocks = (*map(_switched, circuit.blocks, taking_part), *self.topology.references)
        self.first_port = starts_of(np.array([blocks.plus.size for blocks in self.blocks]))
        sizes = np.repeat(
            [blocks.plus.shape[1] for blocks in self.blocks], [len(blocks.plus) for blocks in self.blocks]
        )
        flat = (
            self.of_ports(name, kind)
            for name, kind in (("plus", Index), ("minus", Index), ("gain", float), ("matrix", complex))
        )
        self.linear = LinearPart(FlatBlocks(starts_of(sizes), starts_of(sizes**2), *flat), len(self.live))
        self.drives = self._port_drives()
        self.devices = self._devices()

    def of_ports(self, field: str, dtype: type = np.int64) -> np.ndarray:
        """A field of all the blocks, end to end."""
        return np.concatenate(
            [getattr(blocks, field) for blocks in self.blocks], axis=None, dtype=dtype, casting="unsafe"
        )

    @cached_property
    def port_owner(self) -> IntArray:
        return self.of_ports("owner")

    @cached_property
    def port_part(self) -> IntArray:
        return self.of_ports("part")

    @cached_property
    def port_conductor(self) -> IntArray:
        return self.of_ports("conductor")

    @cached_property
    def port_role(self) -> IntArray:
        return np.repeat([blocks.role for blocks in self.blocks], np.diff(self.first_port))

    def equations(
        self, settings: FloatArray, modes: Modes | None = None, linear: LinearPart | None = None
    ) -> Equations:
        devices = self.devices
        if modes is not None and modes.any():
            regulators = devices.regulators.copy()
            regulators["is_held"], regulators["held_at"] = modes != 0, self.regulation.held_at(modes)
            devices = devices._replace(regulators=regulators)
        return Equations(linear or self.linear, devices, settings, self.live, self._unit, self._weight)

    def pattern(self, equations: Equations) -> Pattern:
        """The order of elimination and the factors' pattern, which settings, taps and modes leave alone."""
        if not self._patterns:
            self._patterns.append(pattern_of(equations, self.circuit.unknowns))
        return self._patterns[0]

    @property
    def has_devices(self) -> bool:
        """Whether there are unknowns whose equations are not linear, other than the nodes."""
        return bool(len(self.devices.machines) or len(self.devices.motors) or self.regulation.leads.any())

    def without_load(self, equations: Equations, jacobian: Kept | Pivoted) -> ComplexArray:
        """The linear solution that is the start. Raises `SingularError`."""
        if self.regulation.leads.any():
            # Capacitors without load would lift regulated buses far.
            shunt, linear = (self.port_role == Role.SHUNT) | (self.port_role == Role.CHARGING), equations.linear
            gain = linear.blocks.gain * np.where(shunt, _START_SHUNT_GAIN, 1.0)
            equations = replace(equations, linear=linear.with_gain(gain))
        jacobian.factorise(equations, np.zeros(equations.linear.size, complex), starting=True)
        return jacobian.solve(-equations.constant())

    def start_devices(self, x: ComplexArray, settings: FloatArray) -> None:
        """Give regulators no output, and motors the slip that their power would need at rated voltage."""
        regulation, motors = self.regulation, self.devices.motors
        x[regulation.output[regulation.leads]] = regulation.idle_outputs()[regulation.leads]
        x[motors["slip"]] = motors["rr"] * settings[motors["p_setting"]] / (3 * self._unit[motors["nodes"][:, 0]] ** 2)
        self.limit_slips(x, 0.5)

    @property
    def peak_slips(self) -> FloatArray:
        return self.circuit.motors.peak_slip[self.topology.connected.motors]

    def limit_slips(self, x: ComplexArray, share: float = 0.999) -> None:
        """Keep motors on the stable side of their greatest power."""
        if len(slips := self.devices.motors["slip"]):
            x[slips] = np.clip(x[slips].real, -share * self.peak_slips, share * self.peak_slips)

    def _port_drives(self) -> Records:
        """As the kernels' drives, but with a port for each row."""
        tables = [np.zeros(0, layouts.DRIVE)]
        for blocks, first in zip(self.blocks, self.first_port, strict=False):
            if blocks.drive is not None and blocks.drive_setting is not None:
                block, port, column = np.indices(blocks.drive.shape).reshape(3, -1)[
                    :, np.repeat(blocks.gain.ravel() != 0, blocks.drive.shape[2])
                ]
                fields = {
                    "coefficient": blocks.drive[block, port, column],
                    "setting": blocks.drive_setting[block, column],
                }
                tables.append(
                    records(layouts.DRIVE, len(block), row=first + block * blocks.plus.shape[1] + port, **fields)
                )
        drives = np.concatenate(tables, dtype=layouts.DRIVE)
        return drives[drives["coefficient"] != 0]

    def _devices(self) -> Devices:
        circuit, connected, regulation = self.circuit, self.topology.connected, self.regulation
        b, m, r = (
            _chosen(circuit.branches, connected.branches),
            _chosen(circuit.machines, connected.machines),
            circuit.regulators,
        )
        motors = _chosen(circuit.motors, connected.motors)
        flat, ports = self.linear.blocks, self.drives["row"]
        drives = np.concatenate([self.drives, self.drives], dtype=layouts.DRIVE)
        drives["row"] = np.concatenate([flat.plus[ports], flat.minus[ports]])
        drives["coefficient"][len(ports) :] *= -1
        sensed = np.where(r.holds_mean, ((r.plus != EARTH) | (r.minus != EARTH)).sum(axis=1), 1)
        # fmt: off
        return Devices(
            records(
                layouts.BRANCH, len(b.plus), plus=b.plus, minus=b.minus, leaves=b.plus, enters=b.minus,
                law_number=b.law, p_setting=b.p, q_setting=b.q, regulator_number=b.regulator, per_v2=1 / b.rated_v**2,
                share=b.share,
            ),
            _laws(circuit.laws),
            records(
                layouts.MACHINE, len(m.emf), plus=m.plus, minus=m.minus, current=m.current, emf=m.emf, p_setting=m.p,
                q_setting=m.q, regulator_number=m.regulator,
            ),
            records(
                layouts.MOTOR, len(motors.slip), nodes=motors.nodes, slip=motors.slip, p_setting=motors.p,
                at_shaft=motors.at_shaft, **dict(zip(("rs", "xs", "rr", "xr", "xm"), motors.ohms.T, strict=True)),
            ),
            records(
                layouts.REGULATOR, len(r.owner), plus=r.plus, minus=r.minus, output=regulation.output,
                v_setting=r.set_point, holds_mean=r.holds_mean, leads=regulation.leads,
                per_v=1 / (r.rated_v * np.maximum(sensed, 1)), offset_var=regulation.offset_var,
                span_var=regulation.span_var,
            ),
            drives[drives["row"] != EARTH],
        )
        # fmt: on


def _chosen(table: Any, rows: BoolArray) -> Any:
    return table if rows.all() else type(table)(*(column[rows] for column in table))


def _laws(laws: tuple[Law, ...]) -> Records:
    table = np.zeros(len(laws), layouts.LAW)
    for number, law in enumerate(laws):
        has_band = bool(law.v_min or law.v_low or law.cutoff or law.v_max < np.inf)
        has_exponent = bool(law.p_exponent or law.q_exponent)
        table[number] = (*law, 0, law[:8] == Law()[:8], has_exponent, has_band, number, False)
    return table


def _switched(blocks: Blocks, taking_part: BoolArray) -> Blocks:
    """The blocks with the ports that take no part left open, and moved to earth so that they are out of the pattern."""
    if taking_part.all():
        return blocks
    matrix = blocks.matrix
    if blocks.stiff_ohm is None and len(mixed := np.flatnonzero(taking_part.any(axis=1) & ~taking_part.all(axis=1))):
        matrix = matrix.copy()
        for k in mixed:
            matrix[k] = kron_reduce(matrix[k], taking_part[k])
    return replace(
        blocks,
        plus=blocks.plus * taking_part,
        minus=blocks.minus * taking_part,
        gain=blocks.gain * taking_part,
        matrix=matrix,
    )
