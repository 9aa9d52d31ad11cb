"""Reads an OpenDSS script into a network."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pfcore.elements.bus import Bus
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, warn
from pfcore.files import AnyPath
from pfcore.io.opendss.classes import SKIPPED
from pfcore.io.opendss.classes.base import DssCircuit, Element
from pfcore.io.opendss.classes.controls import Control, Protection
from pfcore.io.opendss.classes.inverter_controls import ExpControl, InvControl
from pfcore.io.opendss.classes.transformers import Transformer
from pfcore.io.opendss.frequency import frequency_warning
from pfcore.io.opendss.interpreter import interpret
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.log import cause_of
from pfcore.io.opendss.translation import (
    autotransformers,
    controls,
    injections,
    inverter_controls,
    inverters,
    lines,
    machines,
    passives,
    sources,
    storage,
    transformers,
)
from pfcore.io.opendss.translation.levels import bus_voltages
from pfcore.io.opendss.translation.parts import Parts, Terminal, are_plain_names, checked_name, listed_nodes
from pfcore.io.opendss.wording import in_script_words
from pfcore.io.options import ReadOptions
from pfcore.lazy import collector_paused
from pfcore.lines.line_types import LineType
from pfcore.network.assumption import Assumption, skip_note
from pfcore.network.network import Network
from pfcore.network.plausibility import network_warnings
from pfcore.problems import Problem
from pfcore.record import unchecked_copies

_TRANSLATIONS: dict[str, Callable[[Any, Parts], None]] = {
    "Vsource": sources.add_voltage_source,
    "Isource": sources.add_current_source,
    "Line": lines.add_line,
    "Transformer": transformers.add_transformer,
    "AutoTrans": autotransformers.add_autotransformer,
    "IndMach012": machines.add_induction_machine,
    "Capacitor": passives.add_capacitor,
    "Reactor": passives.add_reactor,
    "Fault": passives.add_fault,
    "Load": injections.add_load,
    "Generator": injections.add_generator,
    "PVSystem": inverters.add_pv_system,
    "Storage": storage.add_storage,
    "StorageController": storage.add_storage_controller,
    "InvControl": inverter_controls.bind_inverter_control,
    "ExpControl": inverter_controls.bind_inverter_control,
    "RegControl": controls.add_regulator,
    "CapControl": controls.add_capacitor_control,
    "SwtControl": controls.add_switch_control,
}
_PROBLEMS = (ScriptError, ArithmeticError, InputError, np.linalg.LinAlgError)


def read_dss(path: AnyPath, options: ReadOptions | None = None) -> Network:
    """The circuit as the script leaves it, before any control has acted. `Network.notes` counts what was skipped."""
    with collector_paused(), np.errstate(over="raise", divide="raise", invalid="raise"):
        network, warnings = _read(Path(path), options.frequency_hz if options else None)
    for message in warnings:
        warn(message)
    return network


def _read(path: Path, frequency_hz: float | None) -> tuple[Network, list[str]]:
    circuit = interpret(path, frequency_hz)
    log = circuit.log
    if circuit.name is None and not log.problems:
        raise InputError('there is no "New Circuit" statement. Is this the main script?', log.origin)
    parts = _translated(circuit)
    log.check()
    try:
        network = _network(parts)
    except InputError as error:
        raise InputError(_placed(error.details, parts), log.origin) from None
    warnings = [*log.all_warnings(), *_placed_warnings(network, parts)]
    # Each object refers back to the circuit, and would otherwise wait for the collector.
    circuit.elements.clear()
    circuit.objects.clear()
    circuit.coordinates.clear()
    return network, warnings


def _placed_warnings(network: Network, parts: Parts) -> Iterator[str]:
    """The warnings about the native records, at the statements that made them and in their words."""
    warnings = list(network_warnings(network, declares_every_bus=True))
    origins = {record.place: element for element, record in parts.native.items()} if warnings else {}
    for warning in warnings:
        place, _, cause = warning.partition('": ')
        origin = origins.get(f'{place}"')
        yield (
            f"{parts.circuit.log.where(origin, origin.place)}: {in_script_words(cause, origin.kind)}"
            if origin
            else warning
        )


def _placed(problems: Iterable[Problem], parts: Parts) -> Iterator[str]:
    """Problems between native records, at the statements that made them."""
    origins = {record.reference: element for element, record in parts.native.items()}
    for problem in problems:
        origin = origins.get(problem.element or "")
        cause = in_script_words(problem.without_element(), origin.kind) if origin else ""
        yield f"{parts.circuit.log.where(origin, origin.place)}: {cause}" if origin else problem


def _translated(circuit: DssCircuit) -> Parts:
    parts = Parts(circuit)
    acting = []
    has_odd_names = not are_plain_names([element.name for element in circuit.elements])
    for element in circuit.elements:
        try:
            if element.unusable:
                raise ScriptError(element.unusable)
            if has_odd_names:
                checked_name(element.name)
            if not isinstance(element, Control):
                parts.terminals[element] = _terminals(element, parts)
            elif not isinstance(element, Protection):
                acting.append(element)
            elif element.pickup and not (element.has_pickup or all(element.state[:3]) or circuit.controls_off):
                parts.warning(f'without "{element.pickup}", OpenDSS trips it from 1 A. Here it stays closed', element)
        except ScriptError as error:
            _refuse(element, error)
    parts.bus_kv = bus_voltages(parts)
    # An inverter's curves are fields of its own, so their controls come before it.
    curves = [control for control in acting if isinstance(control, InvControl | ExpControl)]
    acting = [control for control in acting if not isinstance(control, InvControl | ExpControl)]
    for element in [*curves, *parts.terminals, *acting]:
        try:
            _TRANSLATIONS[element.kind](element, parts)
        except _PROBLEMS as error:
            _refuse(element, error)
    if circuit.controls_off and (active := [control for control in acting if control.enabled]):
        parts.warning(
            'the script sets "controlmode=off". To keep its controls from acting, solve with controls=False', active[0]
        )
    return parts


def _terminals(element: Element, parts: Parts) -> list[Terminal]:
    texts = element.buses if isinstance(element, Transformer) else (element.bus1, element.bus2)
    phases, conductors, buses = element.phases, element.conductors, parts.bus_kv
    found: list[Terminal] = []
    if element.miswiring:
        parts.warning(f"OpenDSS miswires this element, and so does pfcore: {element.miswiring}", element)
    for text in texts[: element.terminals]:
        if not text:
            parts.warning("a bus is missing, so the element is connected to nothing there", element)
        bus, _, listed = (text or f"{element.name}_{len(found) + 1}").partition(".")
        found.append((bus := bus.lower(), listed_nodes(listed, phases, conductors)))
        if bus not in buses:
            buses[checked_name(bus)] = 0.0
    return found


def _refuse(element: Element, error: Exception) -> None:
    """A disabled element changes nothing, so one that cannot be modelled is left out."""
    log = element.circuit.log
    if not element.enabled:
        log.skipped["disabled elements", element.kind] += 1
    elif not log.lacks_file and element not in log.culprits:
        for problem in error.details if isinstance(error, InputError) else [Problem(cause_of(error))]:
            is_its_own = [place.name for place in problem.places] == [element.name]
            cause = problem.cause if is_its_own else problem
            log.add_problem(in_script_words(cause, element.kind) if problem.places else cause, element, element.place)


def _network(parts: Parts) -> Network:
    circuit = parts.circuit
    name = circuit.name if circuit.name and circuit.name.isprintable() else ""
    fields = {"name": name, "frequency_hz": circuit.frequency_hz, "notes": _notes(circuit)}
    if found := frequency_warning(parts):
        circuit.log.warning(*found, found[1].place)
        assumed = Assumption(topic="frequency", text=f"the frequency is {circuit.frequency_hz:g} Hz", moves_vuf=True)
        fields |= {"assumptions": (assumed,), "notes": [*_notes(circuit), str(assumed)]}
    records = {field: tuple(parts.records[cls]) for field, cls in {**ELEMENT_FIELDS, "line_types": LineType}.items()}
    # The records are sound one by one, so only what lies between them is left to check.
    empty = Network(frequency_hz=50).with_fields(fields)
    profile = parts.columns.profile(itertools.chain.from_iterable(records.values()))
    network = empty.model_copy(update={**records, "buses": _buses(parts), "profile": profile})
    if problems := list(network.find_problems()):
        raise InputError(problems)
    return network


def _buses(parts: Parts) -> tuple[Bus, ...]:
    names, kvs = list(parts.bus_kv), list(parts.bus_kv.values())
    if not (checked := [Bus(name="bus", kv=kv, x=0.0, y=0.0) for kv in set(kvs)]):
        return ()
    xs, ys = zip(*map(parts.circuit.coordinates.get, names, itertools.repeat((None, None))), strict=True)
    return tuple(unchecked_copies(checked[0], {"name": names, "kv": kvs, "x": xs, "y": ys}))


def _notes(circuit: DssCircuit) -> list[str]:
    counts = circuit.log.skipped.copy()
    for kind, objects in circuit.objects.items():
        if objects and kind in SKIPPED:
            counts["objects", kind] = len(objects)
        elif objects and isinstance(next(iter(objects.values())), Protection):
            counts["protection, which never trips here", kind] = len(objects)
    groups: dict[str, list[str]] = {}
    for (group, name), count in sorted(counts.items()):
        groups.setdefault(group, []).append(f"{name} ({count})")
    return [skip_note(f"{group}: {', '.join(names)}") for group, names in groups.items()]
