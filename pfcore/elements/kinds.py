"""Every kind of element, by the field of `Network` that holds it."""

from pfcore.elements.banks import Capacitor, Reactor
from pfcore.elements.base import Element
from pfcore.elements.controls import CapacitorControl, TapRegulator
from pfcore.elements.generator import Generator
from pfcore.elements.inverter import PVSystem, Storage
from pfcore.elements.line import Line
from pfcore.elements.load import Load
from pfcore.elements.machine import Machine
from pfcore.elements.motor import Motor
from pfcore.elements.series import Earthing, Impedance, SeriesCapacitor, SeriesReactor, Switch
from pfcore.elements.source import CurrentSource, Source
from pfcore.elements.svc import SVC
from pfcore.elements.transformer import Transformer

ELEMENT_FIELDS: dict[str, type[Element]] = {
    "sources": Source,
    "machines": Machine,
    "lines": Line,
    "transformers": Transformer,
    "switches": Switch,
    "series_capacitors": SeriesCapacitor,
    "series_reactors": SeriesReactor,
    "impedances": Impedance,
    "earthings": Earthing,
    "loads": Load,
    "motors": Motor,
    "generators": Generator,
    "pv_systems": PVSystem,
    "storage": Storage,
    "current_sources": CurrentSource,
    "capacitors": Capacitor,
    "reactors": Reactor,
    "svcs": SVC,
    "tap_regulators": TapRegulator,
    "capacitor_controls": CapacitorControl,
}
FIELD_OF_KIND = {kind.kind: field for field, kind in ELEMENT_FIELDS.items()}
