"""The one table of the kinds of element.

A row of `ElementFields` is a field of `Network` and of its file, a table of `Solution` and `ProfileSolution`, and the
traits that studies ask about. Nothing else lists the kinds, and the order of the rows changes no answer.
"""

import typing
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pfcore.elements.banks import Capacitor, Reactor
from pfcore.elements.base import Element
from pfcore.elements.controls import CapacitorControl, TapRegulator
from pfcore.elements.generator import Generator
from pfcore.elements.inverter import PVSystem
from pfcore.elements.line import Line
from pfcore.elements.load import Load
from pfcore.elements.machine import Machine
from pfcore.elements.motor import Motor
from pfcore.elements.series import Earthing, Impedance, SeriesCapacitor, SeriesReactor, Switch
from pfcore.elements.source import CurrentSource, Source
from pfcore.elements.statcom import Statcom
from pfcore.elements.storage import Storage, StorageControl
from pfcore.elements.svc import SVC
from pfcore.elements.traction import Traction
from pfcore.elements.transformer import Transformer
from pfcore.record import Record

Party = Literal["network", "customers", "supply"]


@dataclass(frozen=True)
class Traits:
    """What the rest of pfcore needs to know of a kind of element, beside its fields."""

    party: Party
    """Whom the attribution charges with its unbalance."""
    power: Literal["consumed", "delivered", "lost"] | None
    """What a positive power means, in its fields and its table. "lost" is consumed and counts in the losses.
    A control has None."""
    columns: str = ""
    """The groups of columns in its table, separated by spaces: the keys of `results.elements.COLUMN_GROUPS`."""
    is_demand: bool = False
    """Whether its power is load: it goes unserved when cut off, and it is what grows towards a voltage collapse."""
    by_step: str = ""
    """The columns that `pfcore profile --out` writes for each step."""
    summary: str = ""
    """The columns that `pfcore solve` prints, if it is a supply."""

    @property
    def sign(self) -> float:
        """Its stated power times this is the power that it consumes."""
        return -1.0 if self.power == "delivered" else 1.0


_SERIES = Traits("network", "lost", "series")


class ElementFields(Record):
    """The elements of a network, by kind."""

    sources: Annotated[
        tuple[Source, ...], Traits("supply", "delivered", "power phases", by_step="p_mw q_mvar", summary="p_mw q_mvar")
    ] = ()
    machines: Annotated[
        tuple[Machine, ...],
        Traits(
            "supply", "delivered", "power phases limit", by_step="p_mw q_mvar at_limit", summary="p_mw q_mvar at_limit"
        ),
    ] = ()
    lines: Annotated[tuple[Line, ...], Traits("network", "lost", "series", by_step="loading_pct")] = ()
    transformers: Annotated[tuple[Transformer, ...], Traits("network", "lost", "windings", by_step="loading_pct")] = ()
    switches: Annotated[tuple[Switch, ...], _SERIES] = ()
    series_capacitors: Annotated[tuple[SeriesCapacitor, ...], _SERIES] = ()
    series_reactors: Annotated[tuple[SeriesReactor, ...], _SERIES] = ()
    impedances: Annotated[tuple[Impedance, ...], _SERIES] = ()
    earthings: Annotated[tuple[Earthing, ...], Traits("network", "lost", "power")] = ()
    loads: Annotated[
        tuple[Load, ...], Traits("customers", "consumed", "power phases leg_voltages", is_demand=True)
    ] = ()
    motors: Annotated[tuple[Motor, ...], Traits("network", "consumed", "power phases slip", is_demand=True)] = ()
    tractions: Annotated[
        tuple[Traction, ...], Traits("customers", "consumed", "power phases arms", is_demand=True)
    ] = ()
    generators: Annotated[
        tuple[Generator, ...], Traits("customers", "delivered", "power phases leg_voltages limit")
    ] = ()
    pv_systems: Annotated[tuple[PVSystem, ...], Traits("customers", "delivered", "power phases leg_voltages")] = ()
    storage: Annotated[
        tuple[Storage, ...],
        Traits("customers", "delivered", "power phases leg_voltages charge", by_step="p_mw soc_pct"),
    ] = ()
    current_sources: Annotated[tuple[CurrentSource, ...], Traits("customers", "delivered", "power phases")] = ()
    capacitors: Annotated[tuple[Capacitor, ...], Traits("network", "delivered", "power phases steps")] = ()
    reactors: Annotated[tuple[Reactor, ...], Traits("network", "consumed", "power phases")] = ()
    svcs: Annotated[
        tuple[SVC, ...],
        Traits(
            "network",
            "delivered",
            "power phases limit susceptance",
            by_step="q_rated_mvar at_limit",
            summary="p_mw q_mvar at_limit",
        ),
    ] = ()
    statcoms: Annotated[
        tuple[Statcom, ...],
        Traits(
            "network",
            "delivered",
            "power phases current_rating",
            by_step="q_mvar loading_pct at_limit",
            summary="q_mvar loading_pct at_limit",
        ),
    ] = ()
    tap_regulators: Annotated[tuple[TapRegulator, ...], Traits("network", None, "taps", by_step="tap_pu")] = ()
    capacitor_controls: Annotated[tuple[CapacitorControl, ...], Traits("network", None)] = ()
    storage_controls: Annotated[tuple[StorageControl, ...], Traits("customers", None)] = ()


class Kind(NamedTuple):
    """A row of the table."""

    field: str
    """Its field of `Network`, such as "pv_systems"."""
    record: type[Element]
    traits: Traits

    @property
    def name(self) -> str:
        """As in a reference such as "pv_system.roof"."""
        return self.record.kind


KINDS: dict[str, Kind] = {
    field: Kind(field, typing.get_args(row.annotation)[0], row.metadata[0])
    for field, row in ElementFields.model_fields.items()
}
"""By field."""
ELEMENT_FIELDS = {field: kind.record for field, kind in KINDS.items()}
FIELD_OF_KIND = {kind.name: field for field, kind in KINDS.items()}
TABLE_FIELDS = tuple(field for field, kind in KINDS.items() if kind.traits.columns)
"""The kinds that have a table of results."""


def traits_of(kind: str) -> Traits:
    """The traits of a kind, named as in `Element.kind`."""
    return KINDS[FIELD_OF_KIND[kind]].traits


def kinds_of(family: type[Element] | tuple[type[Element], ...]) -> list[Kind]:
    """The kinds whose record is this class or a subclass of it."""
    return [kind for kind in KINDS.values() if issubclass(kind.record, family)]
