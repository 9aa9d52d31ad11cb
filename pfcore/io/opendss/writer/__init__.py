"""Writes a network as an OpenDSS script that gives the same voltages."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pfcore.elements.banks import Bank
from pfcore.elements.base import Element
from pfcore.elements.kinds import kinds_of
from pfcore.elements.motor import Motor
from pfcore.elements.series import Earthing, Impedance, Uncoupled
from pfcore.elements.source import CurrentSource
from pfcore.errors import InputError, PfcoreError, warn, without_warnings
from pfcore.files import AnyPath, write_text
from pfcore.io.opendss.reader import read_dss
from pfcore.io.opendss.writer import controls, series, shunts, supplies, traction, transformers
from pfcore.io.opendss.writer.converters import CONTROL_ITERATIONS, Converters
from pfcore.io.opendss.writer.script import Script, comment
from pfcore.io.opendss.writer.shapes import Shapes
from pfcore.model.topology import Topology, topology_of
from pfcore.network import Network
from pfcore.network.names import Address, Directory
from pfcore.phasors import SQRT3
from pfcore.powerflow import solve
from pfcore.results.solution import Solution
from pfcore.version import __version__

_FROZEN = "OpenDSS cannot do as these controls do, so they are left out, and their taps and steps are as solved"
_MIN_REFERENCE_PU = 1e-3
_MAX_NAMES_IN_FILE = 200
_AGREEMENT_PU = 1e-5


def write_dss(network: Network, path: Path, *, inputs: tuple[AnyPath, ...] = ()) -> None:
    with without_warnings():
        script = _script_of(network)
        if script.needs_solution and (network.tap_regulators or network.capacitor_controls):
            # The equivalents hold only with the controls where they came to rest.
            script = _script_of(_at_rest(network, script.solution))
    if script.problems:
        raise InputError(script.problems, str(path))
    heading = [
        network.name,
        f"Written by pfcore {__version__}.",
        *network.notes,
        *script.remarks(_MAX_NAMES_IN_FILE),
    ]
    write_text(path, "\n".join([*map(comment, filter(None, heading)), "", *script.statements, ""]), inputs=inputs)
    for remark in (*script.remarks(5), *_disagreement(script, path)):
        warn(f"{path.name}: {remark}")


def _disagreement(script: Script, path: Path) -> Iterator[str]:
    """Read the script back and solve it, so that no slip of the translation passes quietly."""
    with without_warnings():
        try:
            nodes = script.solution.nodes
        except PfcoreError:
            return
        try:
            again = solve(read_dss(path)).nodes.set_index(["bus", "node"])
        except PfcoreError as error:
            yield f"The script could not be checked by reading it back: {error}"
            return
    again = again.reindex(list(zip(nodes["bus"].map(script.bus).str.lower(), nodes["node"], strict=True)))
    volts = np.hypot(*(nodes[part].to_numpy() - again[part].fillna(0).to_numpy() for part in ("v_re", "v_im")))
    error_pu = volts / (nodes["bus"].map(script.kv) * 1000 / SQRT3)
    if error_pu.max() > _AGREEMENT_PU:
        bus = nodes["bus"][error_pu.idxmax()]
        yield f'The script gives voltages that differ by up to {error_pu.max():.1e} pu, at bus "{bus}"'


def _script_of(net: Network) -> Script:
    script = Script(net)
    circuit, topology = script.circuit, topology_of(script.circuit, script.circuit.in_service)
    script.add("Clear")
    script.add("Set", DefaultBaseFrequency=net.frequency_hz)
    script.add(f"New Circuit.{script.name('Model', net.name or 'network')}")
    shapes = Shapes(script)
    # The first of these becomes the circuit's own source.
    every_supply: list[Any] = [*net.sources, *net.machines]
    for supply in sorted(
        every_supply, key=lambda each: (not each.in_service, getattr(each, "mode", "slack") != "slack")
    ):
        supplies.add_source(supply, script, shapes) if supply.kind == "source" else supplies.add_machine(supply, script)
    is_live = np.zeros(len(circuit.elements), bool)
    for blocks, ports in zip(circuit.blocks, topology.connected.ports, strict=True):
        is_live[blocks.element_index[ports]] = True
    series.Lines(script).add_all(is_live[circuit.first_index["line"] :].tolist())
    units = {unit.name: transformers.add_transformer(unit, script) for unit in net.transformers}
    for element in _of_family(net, Uncoupled):
        series.add_uncoupled(element, script)
    for impedance in _of_family(net, Impedance):
        series.add_impedance(impedance, script)
    for earthing in _of_family(net, Earthing):
        series.add_earthing(earthing, script)
    element_indices, firsts, counts = np.unique(circuit.legs.element_index, return_index=True, return_counts=True)
    converters = Converters(script, shapes)
    converters.add_all()
    for element_index, first, count in zip(element_indices, firsts, counts, strict=True):
        if element_index in converters.inverters:
            continue
        element = circuit.elements[element_index]
        add = traction.add_traction if element.kind == "traction" else shunts.add_power
        add(element, np.arange(first, first + count), script, shapes)
    for motor in _of_family(net, Motor):
        supplies.add_motor(motor, script)
    for source in _of_family(net, CurrentSource):
        supplies.add_current_source(source, script, shapes)
    banks = [bank for bank in _of_family(net, Bank) if script.element_index(bank) not in element_indices]
    rated_v = {bank.reference: shunts.rated_volts(bank, script) for bank in banks}
    switchable = {bank.reference: shunts.add_bank(bank, rated_v[bank.reference], script) for bank in banks}
    _add_controls(script, units, {bank: volts[0] for bank, volts in rated_v.items() if switchable[bank]})
    _add_references(script, topology)
    shapes.remark_on_the_rest()
    for record in (*net.limits, *net.variants):
        script.remark("A script has no place for limits or variants", f"{record.kind}.{record.name}")
    script.add("Set", VoltageBases=sorted(set(circuit.bus_kv.tolist()), reverse=True))
    script.add("CalcVoltageBases")
    in_use = {circuit.bus_names[bus] for bus in circuit.unknowns.bus[topology.listed]}
    for bus in (bus for bus in net.buses if bus.x is not None and bus.y is not None and bus.name in in_use):
        script.add("SetBusXY", bus=script.bus(bus.name), x=bus.x, y=bus.y)
    script.add(
        "Set", Tolerance=1e-8, MaxIterations=1000, MaxControlIter=CONTROL_ITERATIONS if converters.has_controls else 100
    )
    script.add("Solve")
    return script


def _of_family(net: Network, family: type[Element]) -> list[Any]:
    return [element for kind in kinds_of(family) for element in getattr(net, kind.field)]


def _add_controls(script: Script, units: dict[str, transformers.Written | None], banks_v: dict[str, float]) -> None:
    net, directory, frozen = script.net, Directory(script.net), list[Any]()
    for regulator in net.tap_regulators:
        unit = net.record_at(directory.find(regulator.transformer, "transformer"))
        if not controls.add_regulator(regulator, unit, units[unit.name], script):
            frozen.append(regulator)
    for control in net.capacitor_controls:
        bank = net.record_at(directory.find(control.capacitor, "capacitor"))
        measured = net.record_at(directory.find(control.element)) if control.element else bank
        rated_v = banks_v.get(bank.reference)
        if rated_v is None or not controls.add_capacitor_control(control, bank, measured, rated_v, script):
            frozen.append(control)
    for control in frozen:
        script.needs_solution = True
        script.remark(_FROZEN, control)


def _add_references(script: Script, topology: Topology) -> None:
    """OpenDSS cannot solve a part that has no path to earth."""
    circuit = script.circuit
    unknowns = circuit.unknowns
    for blocks in topology.references:
        for nodes, matrix in zip(blocks.from_node, blocks.matrix, strict=True):
            bus = circuit.bus_name(nodes[0])
            if unknowns.number[nodes].all() and np.abs(matrix).max() * script.kv(bus) ** 2 > _MIN_REFERENCE_PU:
                script.admittances(bus, script.bus(bus), unknowns.number[nodes].tolist(), -1j * matrix.real)
                script.remark("Unearthed parts get a reference that carries no current, at the buses", bus)
    for node in np.flatnonzero(topology.listed & ~topology.live).tolist():
        bus = circuit.bus_name(node)
        ends = script.bus(bus, [unknowns.number[node]]), script.bus(bus, [0])
        script.impedance(bus, "earth", *ends, script.kv(bus) ** 2 * 1e9)


def _at_rest(net: Network, solution: Solution) -> Network:
    directory, changed = Directory(net), dict[Address, Any]()
    for regulator, tap_pu in zip(net.tap_regulators, solution.tap_regulators["tap_pu"], strict=True):
        address = directory.find(regulator.transformer, "transformer")
        unit, tapped = changed.get(address) or net.record_at(address), regulator.tap_winding or regulator.winding
        windings = [each.updated(tap_pu=tap_pu) if k == tapped else each for k, each in enumerate(unit.windings, 1)]
        changed[address] = unit.updated(windings=windings) if regulator.in_service else unit
    for address in (directory.find(control.capacitor, "capacitor") for control in net.capacitor_controls):
        changed[address] = net.record_at(address).updated(
            steps_on=int(solution.capacitors["steps_on"].iloc[address.position])
        )
    return net.with_records(changed)
