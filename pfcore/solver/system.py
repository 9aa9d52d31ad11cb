"""A model with a given set of elements in service, ready for the kernels."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray, starts_of
from pfcore.equations.devices import devices_of, start_devices
from pfcore.equations.kcl import SOURCE_TERM
from pfcore.equations.load import LEG
from pfcore.equations.records import FlatPrimitives, Index, Records
from pfcore.equations.system import Equations, Ybus
from pfcore.model.impedances import kron_reduce
from pfcore.model.primitives import EARTH, Model, PrimitiveY, Role
from pfcore.model.topology import Topology, topology_of
from pfcore.solver.linear.ordering import Pattern, pattern_of
from pfcore.solver.newton import Jacobian
from pfcore.solver.reactive_limits import LimitStatus, ReactiveLimits
from pfcore.solver.scaling import scales_of
from pfcore.solver.statcom_gains import statcom_gains

_START_SHUNT_GAIN = 1e-2


class System:
    """Ports are numbered through `blocks`: the circuit's, then the references of unearthed parts."""

    def __init__(self, model: Model, on: BoolArray | None = None) -> None:
        self.topology: Topology = topology_of(model, model.in_service if on is None else on)
        self.reactive_limits = ReactiveLimits(model, self.topology)
        self.live = self.topology.live.copy()
        self.live[self.reactive_limits.output[self.reactive_limits.leads]] = True
        self.in_equations = self.live | self.topology.in_equations
        self._unit, self._weight, self.step_weight = scales_of(model)
        self._patterns: list[Pattern] = []
        self._latest_extension: tuple[bytes, list[Pattern]] = b"", []
        self._statcom_gains: FloatArray | float = 1.0
        self._stamp(model)
        if len(self.devices.statcoms):
            # Only here: a model that is stamped later may use inputs that it does not hold.
            self._statcom_gains = statcom_gains(self.equations(model.settings.value))
            self.devices.statcoms["gain"] = self._statcom_gains

    def restamped(self, model: Model) -> "System":
        """For a model that differs only in its numbers: matrices, gains, drives and settings."""
        system = copy.copy(self)
        system._stamp(model)
        return system

    def extended(self, model: Model) -> "System":
        """For a model that has more blocks and legs after its own, all between unknowns that are live."""
        connected, system = self.topology.connected, copy.copy(self)
        more_ports = (np.ones(blocks.from_node.shape, bool) for blocks in model.blocks[len(connected.ports) :])
        more_legs = np.ones(len(model.legs.element_index) - len(connected.legs), bool)
        connected = connected._replace(
            ports=(*connected.ports, *more_ports), legs=np.concatenate([connected.legs, more_legs])
        )
        system.topology = replace(self.topology, connected=connected)
        for by_port in ("port_element", "port_section_or_winding", "port_conductor", "port_role"):
            vars(system).pop(by_port, None)
        system._stamp(model)
        # A study adds the same parts time after time, with other values.
        latest, wiring = self._latest_extension, system._wiring()
        if latest[0] != wiring:
            latest = self._latest_extension = wiring, []
        system._patterns = latest[1]
        return system

    def _wiring(self) -> bytes:
        """All that the pattern depends on, among the extensions of one system."""
        blocks, legs = self.linear.blocks, self.devices.legs
        parts: list[np.ndarray] = [blocks.start, blocks.from_node, blocks.to_node, self.devices.source_terms["row"]]
        parts += [legs[field] for field in (*LEG.unknowns, *LEG.rows)]
        return b"".join(len(part).to_bytes(8) + part.tobytes() for part in parts)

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
            for name, kind in (("from_node", Index), ("to_node", Index), ("ratio", float), ("matrix", complex))
        )
        self.linear = Ybus(FlatPrimitives(starts_of(sizes), starts_of(sizes**2), *flat), len(self.live))
        self.source_terms = self._port_source_terms()
        self.devices = devices_of(model, self.topology, self.reactive_limits, self._source_terms_by_row())
        self.devices.statcoms["gain"] = self._statcom_gains

    def of_ports(self, field: str, dtype: type = np.int64) -> np.ndarray:
        """A field of all the blocks, end to end."""
        return np.concatenate(
            [getattr(blocks, field) for blocks in self.blocks], axis=None, dtype=dtype, casting="unsafe"
        )

    @cached_property
    def port_element(self) -> IntArray:
        return self.of_ports("element_index")

    @cached_property
    def port_section_or_winding(self) -> IntArray:
        return self.of_ports("section_or_winding")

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
            voltage_controls = devices.voltage_controls.copy()
            voltage_controls["is_held"], voltage_controls["held_at"] = modes != 0, self.reactive_limits.held_at(modes)
            devices = devices._replace(voltage_controls=voltage_controls)
        return Equations(linear or self.linear, devices, settings, self.in_equations, self._unit, self._weight)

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
        devices = self.devices
        tables = devices.machines, devices.motors, devices.inverters, devices.statcoms
        return any(map(len, tables)) or bool(self.reactive_limits.leads.any())

    def without_load(self, equations: Equations, jacobian: Jacobian) -> ComplexArray:
        """The linear solution that is the start. Raises `SingularError`."""
        if self.reactive_limits.leads.any():
            # Capacitors without load would lift regulated buses far.
            shunt, linear = (self.port_role == Role.SHUNT) | (self.port_role == Role.CHARGING), equations.linear
            ratio = linear.blocks.ratio * np.where(shunt, _START_SHUNT_GAIN, 1.0)
            equations = replace(equations, linear=linear.with_ratio(ratio))
        jacobian.factorise(equations, np.zeros(equations.linear.size, complex), starting=True)
        return jacobian.solve(-equations.constant())

    def start_devices(self, x: ComplexArray, settings: FloatArray) -> None:
        """Give the devices' own unknowns their first values."""
        start_devices(self.devices, settings, self._unit, x)
        self.limit_slips(x, 0.5)

    @property
    def peak_slips(self) -> FloatArray:
        return self.model.motors.peak_slip[self.topology.connected.motors]

    def limit_slips(self, x: ComplexArray, share: float = 0.999) -> None:
        """Keep motors on the stable side of their greatest power."""
        if len(slips := self.devices.motors["slip"]):
            x[slips] = np.clip(x[slips].real, -share * self.peak_slips, share * self.peak_slips)

    def _port_source_terms(self) -> Records:
        """As the kernels' drives, but with a port for each row."""
        tables = [SOURCE_TERM.table(0)]
        for blocks, first in zip(self.blocks, self.first_port, strict=False):
            if blocks.source_term is not None and blocks.source_input is not None:
                block, port, column = np.indices(blocks.source_term.shape).reshape(3, -1)[
                    :, np.repeat(blocks.ratio.ravel() != 0, blocks.source_term.shape[2])
                ]
                fields = {
                    "coefficient": blocks.source_term[block, port, column],
                    "setting": blocks.source_input[block, column],
                }
                tables.append(
                    SOURCE_TERM.table(len(block), row=first + block * blocks.from_node.shape[1] + port, **fields)
                )
        source_terms = np.concatenate(tables, dtype=SOURCE_TERM.dtype)
        return source_terms[source_terms["coefficient"] != 0]

    def _source_terms_by_row(self) -> Records:
        """`source_terms`, with an equation for each row."""
        flat, ports = self.linear.blocks, self.source_terms["row"]
        source_terms = np.concatenate([self.source_terms, self.source_terms], dtype=SOURCE_TERM.dtype)
        source_terms["row"] = np.concatenate([flat.from_node[ports], flat.to_node[ports]])
        source_terms["coefficient"][len(ports) :] *= -1
        return source_terms[source_terms["row"] != EARTH]


def _switched(blocks: PrimitiveY, taking_part: BoolArray) -> PrimitiveY:
    """The blocks with the ports that take no part left open, and moved to earth so that they are out of the pattern."""
    if taking_part.all():
        return blocks
    matrix = blocks.matrix
    if blocks.mna_ohm is None and len(mixed := np.flatnonzero(taking_part.any(axis=1) & ~taking_part.all(axis=1))):
        matrix = matrix.copy()
        for k in mixed:
            matrix[k] = kron_reduce(matrix[k], taking_part[k])
    return replace(
        blocks,
        from_node=blocks.from_node * taking_part,
        to_node=blocks.to_node * taking_part,
        ratio=blocks.ratio * taking_part,
        matrix=matrix,
    )
