"""A circuit with a given set of elements in service, ready for the kernels."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, starts_of
from pfcore.equations import records as layouts
from pfcore.equations.records import Devices, FlatPrimitives, Index, Records, records
from pfcore.equations.system import Equations, Ybus
from pfcore.model.impedances import kron_reduce
from pfcore.model.primitives import EARTH, LoadModel, Model, PrimitiveY, Role, Unknown
from pfcore.model.topology import Topology, topology_of
from pfcore.phasors import SQRT3
from pfcore.solver.linear.factorisations import FixedPatternLU, SuperLU
from pfcore.solver.linear.ordering import Pattern, pattern_of
from pfcore.solver.reactive_limits import LimitStatus, ReactiveLimits

# A change of a regulator's output, in Mvar or in its range, counts as this many per unit of voltage.
_OUTPUT_WEIGHT = 1e-3
_START_SHUNT_GAIN = 1e-2


class System:
    """Ports are numbered through `blocks`: the circuit's, then the references of unearthed parts."""

    def __init__(self, model: Model, on: BoolArray | None = None) -> None:
        self.topology: Topology = topology_of(model, model.in_service if on is None else on)
        self.regulation = ReactiveLimits(model, self.topology)
        self.live = self.topology.live.copy()
        self.live[self.regulation.output[self.regulation.leads]] = True
        kind = model.unknowns.kind
        volts = model.level_kv[model.unknowns.bus] * (1000 / SQRT3)
        is_voltage = (kind == Unknown.NODE) | (kind == Unknown.EMF)
        self._unit = np.where(is_voltage, volts, np.where(kind < Unknown.EMF, 1e6 / 3 / volts, 1.0))
        self._weight = np.where(
            is_voltage, 1 / volts, (kind == Unknown.SLIP) + _OUTPUT_WEIGHT * (kind == Unknown.OUTPUT)
        )
        self._patterns: list[Pattern] = []
        self._stamp(model)

    def restamped(self, model: Model) -> "System":
        """For a circuit that differs only in its numbers: matrices, gains, drives and settings."""
        system = copy.copy(self)
        system._stamp(model)
        return system

    def extended(self, model: Model) -> "System":
        """For a circuit that has more blocks and branches after its own, all between unknowns that are live."""
        connected, system = self.topology.connected, copy.copy(self)
        more_ports = (np.ones(blocks.from_node.shape, bool) for blocks in model.blocks[len(connected.ports) :])
        more_branches = np.ones(len(model.branches.element_index) - len(connected.branches), bool)
        connected = connected._replace(
            ports=(*connected.ports, *more_ports), branches=np.concatenate([connected.branches, more_branches])
        )
        system.topology, system._patterns = replace(self.topology, connected=connected), []
        for by_port in ("port_element", "port_part", "port_conductor", "port_role"):
            vars(system).pop(by_port, None)
        system._stamp(model)
        return system

    def _stamp(self, model: Model) -> None:
        self.model = model
        taking_part = self.topology.connected.ports
        self.blocks = (*map(_switched, model.blocks, taking_part), *self.topology.references)
        self.first_port = starts_of(np.array([blocks.from_node.size for blocks in self.blocks]))
        sizes = np.repeat(
            [blocks.from_node.shape[1] for blocks in self.blocks], [len(blocks.from_node) for blocks in self.blocks]
        )
        flat = (
            self.of_ports(name, kind)
            for name, kind in (("from_node", Index), ("to_node", Index), ("gain", float), ("matrix", complex))
        )
        self.linear = Ybus(FlatPrimitives(starts_of(sizes), starts_of(sizes**2), *flat), len(self.live))
        self.drives = self._port_drives()
        self.devices = self._devices()

    def of_ports(self, field: str, dtype: type = np.int64) -> np.ndarray:
        """A field of all the blocks, end to end."""
        return np.concatenate(
            [getattr(blocks, field) for blocks in self.blocks], axis=None, dtype=dtype, casting="unsafe"
        )

    @cached_property
    def port_element(self) -> IntArray:
        return self.of_ports("element_index")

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
        self, settings: FloatArray, modes: LimitStatus | None = None, linear: Ybus | None = None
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
            self._patterns.append(pattern_of(equations, self.model.unknowns))
        return self._patterns[0]

    def borrow_pattern(self, other: "System") -> None:
        """Use the pattern of a system with the same devices, whose Y has an entry wherever this one's has."""
        self._patterns = [other.pattern(other.equations(other.model.settings.value))]

    @property
    def has_devices(self) -> bool:
        """Whether there are unknowns whose equations are not linear, other than the nodes."""
        return bool(len(self.devices.machines) or len(self.devices.motors) or self.regulation.leads.any())

    def without_load(self, equations: Equations, jacobian: FixedPatternLU | SuperLU) -> ComplexArray:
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
        return self.model.motors.peak_slip[self.topology.connected.motors]

    def limit_slips(self, x: ComplexArray, share: float = 0.999) -> None:
        """Keep motors on the stable side of their greatest power."""
        if len(slips := self.devices.motors["slip"]):
            x[slips] = np.clip(x[slips].real, -share * self.peak_slips, share * self.peak_slips)

    def _port_drives(self) -> Records:
        """As the kernels' drives, but with a port for each row."""
        tables = [np.zeros(0, layouts.DRIVE)]
        for blocks, first in zip(self.blocks, self.first_port, strict=False):
            if blocks.drive is not None and blocks.source_input is not None:
                block, port, column = np.indices(blocks.drive.shape).reshape(3, -1)[
                    :, np.repeat(blocks.gain.ravel() != 0, blocks.drive.shape[2])
                ]
                fields = {
                    "coefficient": blocks.drive[block, port, column],
                    "setting": blocks.source_input[block, column],
                }
                tables.append(
                    records(layouts.DRIVE, len(block), row=first + block * blocks.from_node.shape[1] + port, **fields)
                )
        drives = np.concatenate(tables, dtype=layouts.DRIVE)
        return drives[drives["coefficient"] != 0]

    def _devices(self) -> Devices:
        model, connected, regulation = self.model, self.topology.connected, self.regulation
        b, m, r = (
            _chosen(model.branches, connected.branches),
            _chosen(model.machines, connected.machines),
            model.regulators,
        )
        motors = _chosen(model.motors, connected.motors)
        flat, ports = self.linear.blocks, self.drives["row"]
        drives = np.concatenate([self.drives, self.drives], dtype=layouts.DRIVE)
        drives["row"] = np.concatenate([flat.from_node[ports], flat.to_node[ports]])
        drives["coefficient"][len(ports) :] *= -1
        sensed = np.where(r.holds_mean, ((r.from_node != EARTH) | (r.to_node != EARTH)).sum(axis=1), 1)
        # fmt: off
        return Devices(
            records(
                layouts.BRANCH, len(b.from_node), from_node=b.from_node, to_node=b.to_node, leaves=b.from_node,
                enters=b.to_node, law_number=b.law, p_setting=b.p, q_setting=b.q,
                regulator_number=b.regulator, per_v2=1 / b.rated_v**2,
                share=b.share,
            ),
            _laws(model.laws),
            records(
                layouts.MACHINE, len(m.emf), from_node=m.from_node, to_node=m.to_node, current=m.current, emf=m.emf,
                p_setting=m.p, q_setting=m.q, regulator_number=m.regulator,
            ),
            records(
                layouts.MOTOR, len(motors.slip), nodes=motors.nodes, slip=motors.slip, p_setting=motors.p,
                at_shaft=motors.at_shaft, **dict(zip(("rs", "xs", "rr", "xr", "xm"), motors.ohms.T, strict=True)),
            ),
            records(
                layouts.REGULATOR, len(r.element_index), from_node=r.from_node, to_node=r.to_node,
                output=regulation.output, v_setting=r.set_point, holds_mean=r.holds_mean, leads=regulation.leads,
                per_v=1 / (r.rated_v * np.maximum(sensed, 1)), offset_var=regulation.offset_var,
                span_var=regulation.span_var,
            ),
            drives[drives["row"] != EARTH],
        )
        # fmt: on


def _chosen(table: Any, rows: BoolArray) -> Any:
    return table if rows.all() else type(table)(*(column[rows] for column in table))


def _laws(laws: tuple[LoadModel, ...]) -> Records:
    table = np.zeros(len(laws), layouts.LAW)
    for number, law in enumerate(laws):
        has_band = bool(law.v_min or law.v_low or law.cutoff or law.v_max < np.inf)
        has_exponent = bool(law.p_exponent or law.q_exponent)
        table[number] = (*law, 0, law[:8] == LoadModel()[:8], has_exponent, has_band, number, False)
    return table


def _switched(blocks: PrimitiveY, taking_part: BoolArray) -> PrimitiveY:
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
        from_node=blocks.from_node * taking_part,
        to_node=blocks.to_node * taking_part,
        gain=blocks.gain * taking_part,
        matrix=matrix,
    )
