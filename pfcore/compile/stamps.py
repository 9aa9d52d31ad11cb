"""The function that stamps each family of elements into the model. A subclass is stamped as its parent is."""

from collections.abc import Callable
from typing import Any

from pfcore.compile.banks import stamp_banks
from pfcore.compile.converters import stamp_inverters, stamp_statcoms, stamp_storage
from pfcore.compile.group import Group, StampContext
from pfcore.compile.injections import stamp_injections, stamp_svcs
from pfcore.compile.lines import stamp_lines
from pfcore.compile.loads import stamp_loads
from pfcore.compile.machines import stamp_machines
from pfcore.compile.motors import stamp_motors
from pfcore.compile.series import stamp_earthings, stamp_impedances, stamp_uncoupled
from pfcore.compile.sources import stamp_current_sources, stamp_sources
from pfcore.compile.traction import stamp_tractions
from pfcore.compile.transformers import stamp_transformers
from pfcore.elements.banks import Bank
from pfcore.elements.inverter import Inverter
from pfcore.elements.kinds import traits_of
from pfcore.elements.line import Line
from pfcore.elements.load import Load
from pfcore.elements.machine import Machine
from pfcore.elements.motor import Motor
from pfcore.elements.power import PowerElement
from pfcore.elements.series import Earthing, Impedance, Uncoupled
from pfcore.elements.source import CurrentSource, Source
from pfcore.elements.statcom import Statcom
from pfcore.elements.storage import Storage
from pfcore.elements.svc import SVC
from pfcore.elements.traction import Traction
from pfcore.elements.transformer import Transformer

_STAMPS: dict[type, Callable[[Any, StampContext], None]] = {
    Source: stamp_sources,
    CurrentSource: stamp_current_sources,
    Machine: stamp_machines,
    Line: stamp_lines,
    Transformer: stamp_transformers,
    Uncoupled: stamp_uncoupled,
    Impedance: stamp_impedances,
    Earthing: stamp_earthings,
    PowerElement: stamp_injections,
    Load: stamp_loads,
    Motor: stamp_motors,
    Traction: stamp_tractions,
    Bank: stamp_banks,
    SVC: stamp_svcs,
    Statcom: stamp_statcoms,
    Inverter: stamp_inverters,
    Storage: stamp_storage,
}


def stamp(group: Group[Any], context: StampContext) -> None:
    """Add the primitives of all elements of one kind. Controls have none."""
    for family in type(group.records[0]).__mro__:
        if family in _STAMPS:
            _STAMPS[family](group, context)
            return
    if traits_of(group.records[0].kind).power is not None:
        raise NotImplementedError(f"{type(group.records[0]).__name__} belongs to no family that has a stamp")
