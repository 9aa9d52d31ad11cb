"""Reads a DGS file: its terminals, and which function takes each class of element."""

from collections.abc import Callable
from pathlib import Path

from pfcore.errors import InputError, listed, warn
from pfcore.files import decoded, read_bytes
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.mapping import to_network
from pfcore.io.case.tables import MAX_CASE_BYTES, BusRow, Case
from pfcore.io.dgs import branches, injections, transformers
from pfcore.io.dgs.objects import Object, Objects
from pfcore.io.dgs.towers import Towers
from pfcore.io.options import ReadOptions
from pfcore.network import Network

_ELEMENTS: dict[str, Callable[[Object, Objects], None]] = {
    "ElmCoup": branches.add_switch,
    "RelFuse": branches.add_switch,
    "ElmZpu": branches.add_common_impedance,
    "ElmSind": branches.add_series_reactor,
    "ElmScap": branches.add_series_capacitor,
    "ElmTr2": transformers.add_two_windings,
    "ElmTr3": transformers.add_three_windings,
    "ElmXnet": injections.add_external_grid,
    "ElmSym": injections.add_machine,
    "ElmGenstat": injections.add_static_generator,
    "ElmPvsys": injections.add_static_generator,
    "ElmAsm": injections.add_induction_machine,
    "ElmLod": injections.add_load,
    "ElmLodmv": injections.add_load,
    "ElmLodlv": injections.add_load,
    "ElmShnt": injections.add_shunt,
}
_CONTROLLERS = ("ElmStactrl", "ElmSecctrl", "ElmTapctrl")
_NO_CONTROLLER = Assumed("controller", "a station, tap or frequency controller does not act")


def read_dgs(path: Path, options: ReadOptions) -> Network:
    case = Case(str(path), path.stem)
    objects = Objects(decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path)), case)
    _read_frequency(objects)
    for terminal in objects.by_kind["ElmTerm"]:
        with case.at(terminal.place):
            _add_terminal(terminal, case)
    case.check()
    towers = Towers(objects, options.frequency_hz)
    adders = {"ElmLne": lambda line, _: branches.add_line(line, objects, towers), **_ELEMENTS}
    for kind, add in adders.items():
        for element in objects.by_kind[kind]:
            with case.at(element.place):
                if element.id in objects.cubicles:
                    add(element, objects)
                elif kind.startswith("Elm") and not element.flag("outserv", False):
                    raise InputError("no cubicle (StaCubic) connects it. Connect it, or put it out of service")
    towers.couple()
    _account_for_the_rest(objects, set(adders))
    return to_network(case, options)


def _read_frequency(objects: Objects) -> None:
    case = objects.case
    for grid in objects.by_kind["ElmNet"]:
        with case.at(grid.place):
            frequency_hz = grid.number("frnom", 0.0) or case.frequency_hz
            if case.frequency_hz not in (None, frequency_hz) or not 0 < (frequency_hz or 1) < 1e5:
                raise InputError(f"its frequency is {frequency_hz} Hz, and a network has one power frequency")
            case.frequency_hz = frequency_hz


def _add_terminal(terminal: Object, case: Case) -> None:
    bus = BusRow(terminal.id, terminal.place, terminal.number("uknom"), terminal.text("loc_name"))
    bus.in_service = not terminal.flag("outserv", False)
    if bus.in_service and terminal.whole("systype", 0):
        raise InputError("only terminals of a three-phase AC system can be imported")
    bus.v_pu, bus.angle_deg = terminal.optional("m:u") or None, terminal.number("m:phiu", 0.0)
    if all(terminal.has(f"m:u:{phase}") for phase in "ABC"):
        bus.phase_v_pu = tuple(terminal.number(f"m:u:{phase}") for phase in "ABC")
    case.add_bus(bus)


def _account_for_the_rest(objects: Objects, known: set[str]) -> None:
    """Whatever else is connected would change the result."""
    case, absent = objects.case, []
    for element_id, cubicles in objects.cubicles.items():
        element = objects.by_id.get(element_id)
        if element is None and element_id:
            absent.append(cubicles[0].place)
        elif element and element.kind not in known:
            with case.at(element.place):
                if not element.flag("outserv", False):
                    raise InputError(f"an element of class {element.kind} cannot be imported. Put it out of service")
    if absent:
        case.notes.append(f"The export leaves out the elements in these cubicles: {listed(absent, most=3)}.")
        warn(f"{case.origin}: {case.notes[-1]}")
    for controller in (each for kind in _CONTROLLERS for each in objects.by_kind[kind]):
        if controller.text("outserv") != "1":
            case.assume(_NO_CONTROLLER, f"controller.{controller.name}")
