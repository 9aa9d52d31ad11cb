"""Three-phase power flow in phase coordinates: which line causes voltage unbalance, and what to change."""

from typing import TYPE_CHECKING

from pfcore.lazy import lazy_names
from pfcore.version import __version__ as __version__

if TYPE_CHECKING:
    from pfcore import lines as lines
    from pfcore import report as report
    from pfcore.costs import Costs as Costs
    from pfcore.elements.banks import Capacitor as Capacitor
    from pfcore.elements.banks import Reactor as Reactor
    from pfcore.elements.bus import Bus as Bus
    from pfcore.elements.controls import CapacitorControl as CapacitorControl
    from pfcore.elements.controls import ReverseFlow as ReverseFlow
    from pfcore.elements.controls import TapRegulator as TapRegulator
    from pfcore.elements.generator import Generator as Generator
    from pfcore.elements.inverter import MonitoredVoltage as MonitoredVoltage
    from pfcore.elements.inverter import PVSystem as PVSystem
    from pfcore.elements.line import Line as Line
    from pfcore.elements.line import Section as Section
    from pfcore.elements.load import Load as Load
    from pfcore.elements.machine import Machine as Machine
    from pfcore.elements.motor import Motor as Motor
    from pfcore.elements.power import VoltageBand as VoltageBand
    from pfcore.elements.series import Earthing as Earthing
    from pfcore.elements.series import Impedance as Impedance
    from pfcore.elements.series import SeriesCapacitor as SeriesCapacitor
    from pfcore.elements.series import SeriesReactor as SeriesReactor
    from pfcore.elements.series import Switch as Switch
    from pfcore.elements.source import CurrentSource as CurrentSource
    from pfcore.elements.source import Source as Source
    from pfcore.elements.statcom import Statcom as Statcom
    from pfcore.elements.storage import Storage as Storage
    from pfcore.elements.storage import StorageControl as StorageControl
    from pfcore.elements.svc import SVC as SVC
    from pfcore.elements.traction import Traction as Traction
    from pfcore.elements.transformer import Transformer as Transformer
    from pfcore.elements.winding import Winding as Winding
    from pfcore.errors import ConvergenceError as ConvergenceError
    from pfcore.errors import InputError as InputError
    from pfcore.errors import PfcoreError as PfcoreError
    from pfcore.errors import PfcoreWarning as PfcoreWarning
    from pfcore.io.formats import read as read
    from pfcore.io.formats import write as write
    from pfcore.io.schedule.form import write_schedule as write_schedule
    from pfcore.limits import Limit as Limit
    from pfcore.lines.conductors import Cable as Cable
    from pfcore.lines.conductors import ConcentricNeutral as ConcentricNeutral
    from pfcore.lines.conductors import Conductor as Conductor
    from pfcore.lines.conductors import TapeShield as TapeShield
    from pfcore.lines.line_types import LineType as LineType
    from pfcore.lines.poles import EarthWire as EarthWire
    from pfcore.lines.poles import Pole as Pole
    from pfcore.network import Network as Network
    from pfcore.network import Variant as Variant
    from pfcore.network.assumption import Assumption as Assumption
    from pfcore.powerflow import check as check
    from pfcore.powerflow import solve as solve
    from pfcore.powerflow import solve_profile as solve_profile
    from pfcore.profile import Profile as Profile
    from pfcore.results.profile_solution import ProfileSolution as ProfileSolution
    from pfcore.results.solution import Solution as Solution
    from pfcore.studies.attribution.critical import CriticalCauses as CriticalCauses
    from pfcore.studies.attribution.result import Attribution as Attribution
    from pfcore.studies.attribution.result import attribute as attribute
    from pfcore.studies.diagnosis.diagnose import diagnose as diagnose
    from pfcore.studies.diagnosis.result import Diagnosis as Diagnosis
    from pfcore.studies.options.option import Option as Option
    from pfcore.studies.planning.allocation import Allocation as Allocation
    from pfcore.studies.planning.allocation import allocate as allocate
    from pfcore.studies.planning.compensation import Compensation as Compensation
    from pfcore.studies.planning.compensation import compensate as compensate
    from pfcore.studies.planning.headroom import Headroom as Headroom
    from pfcore.studies.planning.headroom import headroom as headroom
    from pfcore.studies.planning.transposition import Transposition as Transposition
    from pfcore.studies.planning.transposition import transpose as transpose
    from pfcore.studies.rephasing.changes import Change as Change
    from pfcore.studies.rephasing.rephase import rephase as rephase
    from pfcore.studies.rephasing.result import Rephasing as Rephasing
    from pfcore.studies.standalone_lines import Standalone as Standalone
    from pfcore.studies.standalone_lines import standalone as standalone
    from pfcore.studies.study import Study as Study
    from pfcore.studies.study import study as study
    from pfcore.studies.unknown_phasing import PhasingRange as PhasingRange
    from pfcore.studies.verdicts import Judgement as Judgement
    from pfcore.studies.verdicts import Verdict as Verdict
    from pfcore.studies.verdicts import assess as assess
    from pfcore.studies.verdicts.derating import motor_derating as motor_derating
    from pfcore.studies.verdicts.named_limits import LIMITS as LIMITS
    from pfcore.studies.what_ifs.measurements import Comparison as Comparison
    from pfcore.studies.what_ifs.measurements import compare_measurements as compare_measurements
    from pfcore.studies.what_ifs.monte_carlo import MonteCarlo as MonteCarlo
    from pfcore.studies.what_ifs.monte_carlo import monte_carlo as monte_carlo
    from pfcore.studies.what_ifs.outages import Outages as Outages
    from pfcore.studies.what_ifs.outages import outages as outages
    from pfcore.tables import read_measurements as read_measurements
    from pfcore.tables import read_table as read_table
    from pfcore.tables import write_table as write_table


_MODULES = {
    "lines": "lines",
    "report": "report",
    "Bus": "elements.bus",
    "MonitoredVoltage": "elements.inverter",
    "ReverseFlow": "elements.controls",
    "Section": "elements.line",
    "VoltageBand": "elements.power",
    "Winding": "elements.winding",
    "ConvergenceError": "errors",
    "InputError": "errors",
    "PfcoreError": "errors",
    "PfcoreWarning": "errors",
    "read": "io.formats",
    "write": "io.formats",
    "write_schedule": "io.schedule.form",
    "Costs": "costs",
    "Limit": "limits",
    "Cable": "lines.conductors",
    "ConcentricNeutral": "lines.conductors",
    "Conductor": "lines.conductors",
    "TapeShield": "lines.conductors",
    "LineType": "lines.line_types",
    "EarthWire": "lines.poles",
    "Pole": "lines.poles",
    "Network": "network",
    "Variant": "network",
    "Assumption": "network.assumption",
    "check": "powerflow",
    "solve": "powerflow",
    "solve_profile": "powerflow",
    "Profile": "profile",
    "ProfileSolution": "results.profile_solution",
    "Solution": "results.solution",
    "motor_derating": "studies.verdicts.derating",
    "LIMITS": "studies.verdicts.named_limits",
    "Attribution": "studies.attribution.result",
    "attribute": "studies.attribution.result",
    "Change": "studies.rephasing.changes",
    "Rephasing": "studies.rephasing.result",
    "rephase": "studies.rephasing.rephase",
    "Standalone": "studies.standalone_lines",
    "standalone": "studies.standalone_lines",
    "CriticalCauses": "studies.attribution.critical",
    "PhasingRange": "studies.unknown_phasing",
    "Option": "studies.options.option",
    "Study": "studies.study",
    "study": "studies.study",
    "diagnose": "studies.diagnosis.diagnose",
    "Diagnosis": "studies.diagnosis.result",
    "Verdict": "studies.verdicts",
    "Allocation": "studies.planning.allocation",
    "allocate": "studies.planning.allocation",
    "Compensation": "studies.planning.compensation",
    "compensate": "studies.planning.compensation",
    "Headroom": "studies.planning.headroom",
    "headroom": "studies.planning.headroom",
    "Transposition": "studies.planning.transposition",
    "transpose": "studies.planning.transposition",
    "Judgement": "studies.verdicts",
    "assess": "studies.verdicts",
    "Comparison": "studies.what_ifs.measurements",
    "compare_measurements": "studies.what_ifs.measurements",
    "MonteCarlo": "studies.what_ifs.monte_carlo",
    "monte_carlo": "studies.what_ifs.monte_carlo",
    "Outages": "studies.what_ifs.outages",
    "outages": "studies.what_ifs.outages",
    "read_measurements": "tables",
    "read_table": "tables",
    "write_table": "tables",
}


def _element_classes() -> dict[str, type]:
    from pfcore.elements.kinds import KINDS

    return {kind.record.__name__: kind.record for kind in KINDS.values()}


# These also give `__all__`.
__getattr__, __dir__ = lazy_names(__name__, _MODULES, _element_classes)
