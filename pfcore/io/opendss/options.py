"""The options of the `Set` command."""

from collections.abc import Callable
from typing import Any

from pfcore.io.opendss.classes.base import DssCircuit
from pfcore.io.opendss.classes.loads import Load
from pfcore.io.opendss.lexer import ScriptError, words
from pfcore.io.opendss.values import Choice, abbreviations, earth_model, flag, number, positive, whole

ORDER = """
type element hour sec year frequency stepsize mode random number time class object circuit editor tolerance
maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve %growth genkw
genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal
autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel pricesignal
pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption demandinterval %normal
diverbose casename markercode nodewidth log recorder overloadreport voltexceptionreport cfactors showexport
numallociterations defaultbasefrequency markswitches switchmarkercode daisysize marktransformers transmarkercode
transmarkersize loadshapeclass earthmodel querylog markcapacitors markregulators markpvsystems markstorage
capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize
neglectloady markfuses fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize
registryupdate markrelays relaymarkercode relaymarkersize processtime totaltime steptime sampleenergymeters
miniterations dssvisualizationtool keepload zmag seasonrating seasonsignal linetypes eventlogdefault
longlinecorrection showreports numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports
numanodes opendssviewer dssvinstalled coverage num_subcircuits adiakoptics linkbranches gisinstalled giscoords
giscolor gisthickness usemylinkbranches ignoregenqlimits ncimqgain statevar pypath iternumber ctrliternumber
injcurrent iterminal yprim integrationflag
""".split()  # noqa: SIM905
NAMES = abbreviations(ORDER)

_MAX_VOLTAGE_BASES = 1000
_MODES = "snapshot daily yearly dutycycle direct dynamics harmonic harmonict faultstudy peakday time autoadd"
_MODE = Choice(
    {mode: mode for mode in f"{_MODES} m1 m2 m3 mf ld1 ld2".split()},
    **{"d": "daily", "h": "harmonic", "harm": "harmonic", "harmonics": "harmonic", "faultstudies": "faultstudy"},
)
_SHAPE_KINDS = {"daily": "daily", "peakday": "daily", "yearly": "yearly", "dutycycle": "duty"}
_CONTROL_MODE = Choice.of("off static event time multirate")


def choose_shapes(circuit: DssCircuit, mode: str) -> None:
    circuit.shape_kind = _SHAPE_KINDS.get(_MODE(mode), circuit.shape_kind)
    if _MODE(mode) != "snapshot":
        circuit.by_shape_class = _MODE(mode) in ("time", "dynamics")


def _frequency(circuit: DssCircuit, text: str) -> None:
    circuit.frequency_hz, circuit.frequency_is_known = positive(text), True


def _ignore_reactive_limits(circuit: DssCircuit, text: str) -> None:
    if flag(text):
        circuit.log.warning('"ignoregenqlimits" is skipped. To drop the limits, read with reactive_limits=False')


def _refuse(circuit: DssCircuit, text: str) -> None:
    raise ScriptError("setting an element's currents or admittances is not supported")


def reset_controls(circuit: DssCircuit) -> None:
    for element in circuit.elements:
        if element.enabled:
            element.reset()


def _mode(circuit: DssCircuit, text: str) -> None:
    choose_shapes(circuit, text)
    circuit.hour = 0.0
    reset_controls(circuit)


def _base_frequency(circuit: DssCircuit, text: str) -> None:
    _frequency(circuit, text)
    circuit.base_frequency_hz = circuit.frequency_hz


def _voltage_bases(circuit: DssCircuit, text: str) -> None:
    circuit.voltage_bases_kv = tuple(kv for kv in circuit.files.numbers(text, _MAX_VOLTAGE_BASES) if kv > 0)


def _time(circuit: DssCircuit, text: str) -> None:
    hour, seconds, *_ = (*map(number, words(text)), 0.0, 0.0)
    circuit.hour = hour + seconds / 3600


def _seconds(circuit: DssCircuit, text: str) -> None:
    circuit.hour = circuit.hour // 1 + number(text) / 3600


def _allocation_factors(circuit: DssCircuit, text: str) -> None:
    for load in circuit.all(Load):
        load.allocationfactor = positive(text)
        load.after_xfkva()


def _billing_factors(circuit: DssCircuit, text: str) -> None:
    for load in circuit.all(Load):
        load.cfactor = positive(text)
        load.after_kwh()


def _data_path(circuit: DssCircuit, text: str) -> None:
    try:
        circuit.files.folder = circuit.files.find(text)
    except ScriptError:
        circuit.log.warning("the data path does not exist, so files are looked for beside the script")


def _plain(attribute: str, read: Callable[[str], Any]) -> Callable[[DssCircuit, str], None]:
    return lambda circuit, text: setattr(circuit, attribute, read(text))


HONOURED: dict[str, Callable[[DssCircuit, str], None]] = {
    "allocationfactors": _allocation_factors,
    "allowduplicates": _plain("allow_duplicates", flag),
    "basefrequency": _base_frequency,
    "cfactors": _billing_factors,
    "cktmodel": _plain("positive_sequence", Choice({"multiphase": False, "positive": True, "posseq": True})),
    "controlmode": _plain("controls_off", lambda text: _CONTROL_MODE(text) == "off"),
    "datapath": _data_path,
    "earthmodel": _plain("earth_model", earth_model),
    "frequency": _frequency,
    "genmult": _plain("generation_multiplier", number),
    "hour": _plain("hour", number),
    "ignoregenqlimits": _ignore_reactive_limits,
    **dict.fromkeys(("injcurrent", "iterminal", "yprim"), _refuse),
    "loadshapeclass": _plain("shape_class", Choice.of("none daily yearly duty")),
    "loadmodel": _plain("loads_as_admittances", Choice({"powerflow": False, "admittance": True})),
    "loadmult": _plain("load_multiplier", number),
    "longlinecorrection": _plain("long_lines", flag),
    "mode": _mode,
    "pricesignal": _plain("price", number),
    "sec": _seconds,
    "time": _time,
    "voltagebases": _voltage_bases,
    "year": _plain("year", whole),
    "%growth": _plain("growth_pct", number),
}
"""With `defaultbasefrequency` and the choice of the active object, which the interpreter keeps."""
