"""Sources, and the machines and motors that OpenDSS gets as an EMF behind an impedance."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.machine import Machine
from pfcore.elements.motor import Motor
from pfcore.elements.source import CurrentSource, Source
from pfcore.io.opendss.writer.script import AT_SOLVED_POINT, Script
from pfcore.io.opendss.writer.shapes import Shapes
from pfcore.model.primitives import Role
from pfcore.phasors import NEGATIVE, POSITIVE, SQRT3, TO_SEQUENCE, from_sequence_values

_ROUND_OFF = 1e-13


def add_source(source: Source, script: Script, shapes: Shapes) -> None:
    kv, count = script.kv(source.bus), len(source.nodes)
    z_ohm = source.z_matrix_ohm(kv)
    if count == 3:
        z0, z1, z2 = np.diag(TO_SEQUENCE @ z_ohm @ np.linalg.inv(TO_SEQUENCE))
    else:
        mutual = z_ohm[0, -1] * (count > 1)
        z0, z1, z2 = z_ohm[0, 0] + 2 * mutual, z_ohm[0, 0] - mutual, z_ohm[0, 0] - mutual
    returns = source.returning_nodes if source.earthed else [script.spare_node(source, source.bus)] * count
    varying = shapes.of_background(source)
    emf_pu = source.v_pu * source.unit_phasors + (0 if varying else np.resize(source.background_pu, count))
    ends = (source.bus, source.nodes), (source.bus_names()[1], returns)
    leading_pu = cmath.rect(source.v_pu, math.radians(source.angle_deg))
    _add_emf(source, ends, source.phase_v(kv), leading_pu, emf_pu, (z0, z1, z2), script, shapes.of_level(source, 1.0))
    for part_pu, shape in varying:
        (z2_ohm,) = _not_zero([z2], source, script)
        add_currents(source, ends, source.phase_v(kv) * part_pu * NEGATIVE / z2_ohm, script, shape)


def add_machine(machine: Machine, script: Script) -> None:
    state, element_index = script.solution.state, script.element_index(machine)
    (emf,) = (
        b.from_node[b.element_index[:, 0] == element_index, -1]
        for b in script.circuit.blocks
        if b.role == _role_of(machine)
    )
    rated_v = (machine.kv or script.kv(machine.bus)) * 1000 / SQRT3
    positive_pu = complex(state.x[emf[0]]) / rated_v if state.system.live[emf[0]] else 0j
    if not positive_pu:
        machine = machine.updated(in_service=False)
    z0 = (machine.z0_ohm or machine.z2_ohm) + 3 * (machine.earthing_ohm or 0j) * machine.earths_itself
    ends = [(machine.bus, nodes) for nodes in zip(*script.pairs(machine, machine.bus, machine.wiring), strict=True)]
    emf_pu = positive_pu * POSITIVE + machine.background_pu
    _add_emf(machine, ends, rated_v, positive_pu, emf_pu, (z0, machine.z2_ohm, machine.z2_ohm), script, {})
    script.remark(f"Machines and motors {AT_SOLVED_POINT}", machine)


def _role_of(machine: Machine) -> Role:
    return Role.SLACK if machine.mode == "slack" else Role.MACHINE


def add_motor(motor: Motor, script: Script) -> None:
    state, motors = script.solution.state, script.circuit.motors
    row = script.element_index(motor) - script.circuit.first_index["motor"]
    (rs, xs, rr, xr, xm), slip = motors.ohms[row], state.x[motors.slip[row]].real
    z1, z2 = (complex(rs, xs) + 1 / (each / complex(rr, each * xr) - 1j / xm) for each in (slip, 2 - slip))
    rated_v = script.kv(motor.bus) * 1000 / SQRT3
    emf_pu = (1 - z2 / z1) * (TO_SEQUENCE[1] @ state.x[motors.nodes[row]]) / rated_v
    ends = (motor.bus, motor.nodes), (motor.bus, [script.spare_node(motor, motor.bus)] * 3)
    _add_emf(motor, ends, rated_v, emf_pu, emf_pu * POSITIVE, (z2, z2, z2), script, {})
    script.remark(f"Machines and motors {AT_SOLVED_POINT}", motor)


def _not_zero(z_ohm: Iterable[complex], element: Any, script: Script) -> list[complex]:
    tiny = script.tiny_ohm(element.bus)
    return [complex(z) if abs(z) > tiny else tiny * 1j for z in z_ohm]


def _add_emf(
    element: Any,
    ends: Any,
    rated_v: float,
    leading_pu: complex,
    emf_pu: ComplexArray,
    z012_ohm: tuple[complex, complex, complex],
    script: Script,
    shape: dict[str, str],
) -> None:
    """A Vsource has evenly spaced phases, of which the first is `leading_pu`. Currents across it give the rest."""
    count = len(emf_pu)
    z0, z1, z2 = _not_zero(z012_ohm, element, script)
    z2 = z1 if cmath.isclose(z1, z2) else z2
    properties = {
        "phases": count,
        "bus1": script.bus(*ends[0]),
        "bus2": script.bus(*ends[1]),
        "basekv": rated_v / 1000 * (2 * math.sin(math.pi / count) if count > 1 else 1),
        "pu": abs(leading_pu),
        "angle": math.degrees(cmath.phase(leading_pu)),
        **{"z1": z1, "z2": z2, "z0": z0, **shape},
    }
    if script.objects or not element.in_service:
        script.new("Vsource", element, **properties)
    else:
        script.objects[element.reference].append(f"Vsource.{script.name('Vsource', 'source')}")
        script.add("Edit Vsource.source", **properties)
    rest_pu = emf_pu - leading_pu * np.exp(-2j * np.pi * np.arange(count) / count)
    if np.abs(rest_pu).max() > _ROUND_OFF:
        z_ohm = from_sequence_values(z0, z1, z2) if count == 3 else z1 * np.eye(count) + (z0 - z1) / 3
        add_currents(element, ends, np.linalg.solve(z_ohm, rated_v * rest_pu), script, {})


def add_current_source(source: CurrentSource, script: Script, shapes: Shapes) -> None:
    ends = (source.bus, source.nodes), (source.bus_names()[1], source.returning_nodes)
    add_currents(
        source, ends, source.current_a * source.unit_phasors, script, shapes.of_level(source, source.current_a)
    )


def add_currents(element: Any, ends: Any, currents_a: Any, script: Script, shape: dict[str, str]) -> None:
    for phase, current in enumerate(currents_a):
        bus1, bus2 = (script.bus(bus, [nodes[phase]]) for bus, nodes in ends)
        phasor = {"amps": abs(current), "angle": math.degrees(cmath.phase(current))}
        script.new("Isource", element, phase + 1, phases=1, bus1=bus1, bus2=bus2, **phasor, **shape)
