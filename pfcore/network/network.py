"""The network."""

import contextlib
import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

from pydantic import model_validator

from pfcore.display import notebook_html
from pfcore.elements.base import Element
from pfcore.elements.bus import Bus
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, counted, listed, warn, without_warnings
from pfcore.internal import internal
from pfcore.network.checks import network_problems
from pfcore.network.columns import match_columns, read_profile
from pfcore.network.cross_check import cross_check_valid_records
from pfcore.network.fields import NetworkFields
from pfcore.network.names import RECORD_FIELDS, Address, BusNumbers, Directory
from pfcore.network.plausibility import network_warnings, new_warnings
from pfcore.problems import Problem
from pfcore.profile import Profile
from pfcore.record import Named, record_class_in, with_lists


@internal("contents", "record_at", "with_fields", "with_records")
class Network(NetworkFields):
    """Everything that a study needs. It cannot change: its methods return changed copies."""

    @model_validator(mode="before")
    @classmethod
    def _with_profile_read(cls, fields: Any) -> Any:
        """Only here are the shapes known, which tell a file's data from its times. A problem is left to the field."""
        if isinstance(fields, dict) and isinstance(fields.get("profile"), str | os.PathLike):
            with contextlib.suppress(InputError):
                return fields | {"profile": read_profile(fields["profile"], None, fields)}
        return fields

    @property
    def bus_names(self) -> tuple[str, ...]:
        """Every bus, declared or not."""
        return tuple(BusNumbers(self).names)

    def __getitem__(self, element: str) -> Any:
        """The element, or other record, named "kind.name" or by a name that no other element has."""
        field, position = Directory(self).find(element)
        return getattr(self, field)[position]

    def __contains__(self, element: str) -> bool:
        """Whether any record has this name, or this "kind.name", or any bus this label."""
        if any(bus.label and bus.label.casefold() == str(element).casefold() for bus in self.buses):
            return True
        references = (reference.casefold() for reference in Directory(self).references(RECORD_FIELDS))
        return any(str(element).casefold() in (reference, reference.partition(".")[2]) for reference in references)

    def updated(self, element: str | None = None, /, **fields: Any) -> Self:
        """A copy with new values for these `fields` of one `element` or, if none is named, of the network.

        The element is named as "kind.name", or by a name that no other has. Only what the change can affect is checked
        again.

        Example: `net.updated("load.H", p_mw=7.0)`
        """
        if element is None:
            return self._warnings_of(self.with_fields(with_lists(type(self), fields), tidy="profile" not in fields))
        address = self._address(element)
        return self.with_records({address: self.record_at(address).updated(**fields)})

    def added(self, *elements: Named) -> Self:
        """A copy with more `elements`, buses, conductors or other records.

        Example: `net.added(pf.Capacitor(name="C1", bus="H", connection="delta", q_mvar=2))`
        """
        fields = {record_class_in(type(self).model_fields[field].annotation): field for field in RECORD_FIELDS.values()}
        grown: dict[str, list[Named]] = {}
        for element in elements:
            if type(element) not in fields:
                raise InputError(f"a network cannot hold {element!r:.60}")
            grown.setdefault(fields[type(element)], list(getattr(self, fields[type(element)]))).append(element)
        return self._warnings_of(self.with_fields(grown))

    def without(self, *elements: str) -> Self:
        """A copy without these `elements`, the controls that need them, and their profile columns. Their buses stay.

        Example: `net.without("line.HI")`
        """
        directory = Directory(self)
        gone = {directory.find(element) for element in elements}
        gone |= set(self._controls_needing(gone, directory))
        kept = {
            field: [record for position, record in enumerate(getattr(self, field)) if (field, position) not in gone]
            for field in {"buses", "variants", *(address.field for address in gone)}
        }
        remaining = set(map(str.casefold, BusNumbers(self.model_copy(update=kept))))
        remaining.update(self.record_at(address).name.casefold() for address in gone if address.field == "buses")
        kept["buses"] += [Bus(name=name) for name in self.bus_names if name.casefold() not in remaining]
        kept["variants"] = [
            variant.updated(
                changes={k: v for k, v in variant.changes.items() if k == "network" or directory.find(k) not in gone}
            )
            for variant in kept["variants"]
        ]
        return self.with_fields(kept, tidy=True)

    def _controls_needing(self, gone: set[Address], directory: Directory) -> Iterator[Address]:
        """The controls that act on, or measure at, any of these elements."""
        for position, regulator in enumerate(self.tap_regulators):
            if directory.find(regulator.transformer, "transformer") in gone:
                yield Address("tap_regulators", position)
        for position, control in enumerate(self.capacitor_controls):
            needed = [directory.find(control.capacitor, "capacitor")]
            if control.element:
                needed.append(directory.find(control.element))
            if gone.intersection(needed):
                yield Address("capacitor_controls", position)
        for position, fleet in enumerate(self.storage_controls):
            if gone.intersection(
                [directory.find(fleet.element), *(directory.find(name, "storage") for name in fleet.storage)]
            ):
                yield Address("storage_controls", position)

    def transposed(self, *lines: str, section: int | None = None) -> Self:
        """A copy with these `lines`, or all, fully transposed. `section` picks one section, counted from 1.

        Example: `net.transposed("AF", "FC")`
        """
        directory = Directory(self)
        addresses = [directory.find(line, "line") for line in lines] or [
            Address("lines", k) for k in range(len(self.lines))
        ]
        return self.with_records({address: self.record_at(address).as_transposed(section) for address in addresses})

    def rephased(self, line: str, order: str, *, section: int | None = None) -> Self:
        """A copy in which the conductors of `line` that carry a, b and c carry the phases of `order` instead.

        `section` picks one section, counted from 1. The line keeps its connections at both ends.

        Example: `net.rephased("AF", "bca")`
        """
        address = Directory(self).find(line, "line")
        return self.with_records({address: self.record_at(address).as_rephased(order, section)})

    def variant(self, name: str) -> Self:
        """A copy with the changes of the one of its `variants` that has this `name`.

        Example: `net.variant(net.variants[0].name)`
        """
        directory = Directory(self)
        changes = dict(self.record_at(directory.find(name, "variant")).changes)
        own_fields = changes.pop("network", {})
        changed: dict[Address, Named] = {}
        for reference, fields in changes.items():
            address = directory.find(reference)
            changed[address] = changed.get(address, self.record_at(address)).updated(**fields)
        copy = self.with_records(changed)
        return copy.updated(**own_fields) if own_fields else copy

    def __repr__(self) -> str:
        return f"<Network{f' {self.name!r}' if self.name else ''}: {self.contents()}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        named = {field: getattr(self, field) for field in (*ELEMENT_FIELDS, "limits", "variants")}
        lists = {
            "buses": self.bus_names,
            **{field: [each.name for each in records] for field, records in named.items()},
        }
        rows = [f"{field}: {listed(names, most=10)}" for field, names in lists.items() if names]
        return notebook_html(self, notes=[*self.notes, *rows])

    def contents(self) -> str:
        counts = {"buses": len(self.bus_names), **{field: len(getattr(self, field)) for field in ELEMENT_FIELDS}}
        kinds = {field: kind for kind, field in RECORD_FIELDS.items()}
        parts = [f"{count} {kinds[field] if count == 1 else field}" for field, count in counts.items() if count]
        steps = [counted(len(self.profile), "step")] if self.profile else []
        return ", ".join([f"{self.frequency_hz:g} Hz", *parts, *steps]).replace("_", " ").replace("svc", "SVC")

    def _address(self, element: str) -> Address:
        return Directory(self).find(element)

    def record_at(self, address: Address) -> Any:
        return getattr(self, address.field)[address.position]

    def with_records(self, records: Mapping[Address, Named]) -> Self:
        fields = {address.field: list(getattr(self, address.field)) for address in records}
        for address, record in records.items():
            fields[address.field][address.position] = record
        reshaped = any(
            getattr(self.record_at(a), f, None) != getattr(r, f, None)
            for a, r in records.items()
            for f in ("shape", "q_shape")
        )
        if reshaped:
            return self._warnings_of(self.with_fields(fields, tidy=True))
        # Each record was checked as it was made, so only the problems between them can be new.
        copy = self.model_copy(update={field: tuple(each) for field, each in fields.items()})
        keeps_names = all(_has_same_names(self.record_at(address), record) for address, record in records.items())
        revalued = list(records) if keeps_names else []
        if problems := dict.fromkeys(network_problems(copy, revalued)):
            raise InputError(problems)
        return self._warnings_of(copy, revalued)

    def _warnings_of(self, copy: Self, revalued: Collection[Address] = ()) -> Self:
        """The copy, after a warning for each warning that this network does not have."""
        for warning in new_warnings(copy, self, revalued):
            warn(warning)
        return copy

    def with_fields(self, fields: dict[str, Any], *, tidy: bool = False) -> Self:
        """Checked again, but without repeating the warnings. `tidy` drops the columns that now act on nothing."""
        fields = {**self.given_fields(), **fields}
        if tidy and self.profile is not None:
            idle = match_columns(self.with_fields({**fields, "profile": None}), self.profile.columns).unmatched
            if len(idle) == len(self.profile.columns):
                fields["profile"] = None
            elif idle:
                frame = self.profile.to_frame()
                fields["profile"] = Profile.checked(frame.drop(columns=frame.columns[list(idle)]))
        return self.validated(fields)

    def find_problems(self) -> Iterator[str]:
        return network_problems(self)

    def find_warnings(self) -> Iterator[str]:
        return network_warnings(self)

    def _created(self) -> None:
        for warning in self.find_warnings():
            warn(warning)

    @classmethod
    def _cross_check_valid_records(cls, fields: dict[str, Any]) -> list[Problem]:
        return cross_check_valid_records(cls, fields)


def _has_same_names(old: Named, new: Named) -> bool:
    """Whether it is an element that is still known by the same name, and still names the same buses."""
    if not isinstance(old, Element) or not isinstance(new, Element):
        return False
    return old.name == new.name and old.bus_names() == new.bus_names() and old.sensed_buses() == new.sensed_buses()


def variant_warnings(network: Network) -> list[str]:
    """Those that each variant brings. The problems that any brings are raised."""
    problems, warnings = list[str](), list[str]()
    for variant in network.variants:
        try:
            with without_warnings():
                changed = network.model_copy(update={"variants": (variant,)}).variant(f"variant.{variant.name}")
        except InputError as error:
            problems += map(variant._brought, error.details)
        else:
            warnings += (f"{variant.place}: {warning}" for warning in new_warnings(changed, network))
    if problems:
        raise InputError(problems)
    return warnings
