"""The commands' names, and those commands that concern only buses."""

from pfcore.io.opendss.classes.base import DssCircuit
from pfcore.io.opendss.lexer import Item, ScriptError, items, shown
from pfcore.io.opendss.values import abbreviations, number, positive

ORDER = """
new edit more m ~ select save show solve enable disable plot reset compile set dump open close redirect help quit ?
next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit voltages currents powers
seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads formedit totals capacity classes
userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords makebuslist makeposseq reduce interpolate
alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd estimate
reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions _showcontrolqueue _solvedirect _solvepflow
addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage obfuscate latlongcoords
batchedit pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep nodelist connect
disconnect remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads exportvviolations
zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor wait solveall abort clone guids
tear_circuit fncspublish aggregateprofiles usermanual gis readefieldhdf check4updates firstobj nextobj countobj
activeobj classmembers
""".split()  # noqa: SIM905
NAMES = abbreviations(ORDER)
REFUSED = (
    *("allocateloads", "capacity", "estimate", "makeposseq", "obfuscate", "reconductor", "reduce", "remove"),
    *("setloadandgenkv", "updatestorage", "aggregateprofiles", "tear_circuit"),
)


def arguments(found: list[Item], names: str) -> dict[str, str]:
    """A command's values by the full names of its parameters."""
    order = names.split()
    known, position, given = abbreviations(order), -1, {}
    for name, value in found:
        if name and name.lower() not in known:
            raise ScriptError(f"{shown(name)} is not one of {', '.join(order)}")
        position = order.index(known[name.lower()]) if name else position + 1
        if position < len(order):
            given[order[position]] = value
    return given


def set_base(circuit: DssCircuit, found: list[Item]) -> None:
    given = arguments(found, "bus kvll kvln")
    if "bus" not in given or len(given) < 2:
        raise ScriptError('give "bus", and "kvll" or "kvln"')
    kv = positive(given["kvll"]) if "kvll" in given else 3**0.5 * positive(given["kvln"])
    circuit.bus_kv[given["bus"].lower()] = kv


def set_coordinates(circuit: DssCircuit, found: list[Item]) -> None:
    given = arguments(found, "bus x y")
    circuit.coordinates[given.get("bus", "").lower()] = number(given.get("x", "0")), number(given.get("y", "0"))


def read_coordinates(circuit: DssCircuit, text: str, *, swapped: bool) -> None:
    """Lines of a bus and two numbers. Other lines, such as a header, cannot change the answer and are passed over."""
    quoted, coordinates = '"' in text or "'" in text, circuit.coordinates
    x, y = (2, 1) if swapped else (1, 2)
    for line in text.lower().split("\n"):
        cells = [value for _, value in items(line)] if quoted or "!" in line else line.replace(",", " ").split()
        try:
            coordinates[cells[0]] = number(cells[x]), number(cells[y])
        except (IndexError, ScriptError):
            continue
