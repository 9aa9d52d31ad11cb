"""The fields of a network, apart from the methods and checks that work on them."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from pfcore.bulk import try_in_bulk
from pfcore.costs import Costs
from pfcore.elements.bus import Bus
from pfcore.elements.kinds import ElementFields
from pfcore.elements.line_library import LineLibrary
from pfcore.errors import InputError
from pfcore.internal import internal
from pfcore.limits import Limit
from pfcore.lines.conductors import Cable, Conductor
from pfcore.lines.earth import EarthModel
from pfcore.lines.line_types import LineType
from pfcore.lines.poles import Pole
from pfcore.network.assumption import Assumption
from pfcore.network.variant import Variant
from pfcore.phase_names import ABC
from pfcore.profile import Profile
from pfcore.record import Name, Positive, Record, describe_problems, record_class_in


def _as_profile(table: Any) -> Profile | None:
    return table if table is None or isinstance(table, Profile) else Profile(table)


class _NetworkData(Record):
    """A network's settings, and the records that its elements refer to."""

    name: str = ""
    """A title."""
    notes: tuple[str, ...] = ()
    """Shown wherever the network is: where its data come from, and what a reader skipped."""
    frequency_hz: Annotated[Positive, Field(le=1e5)]
    """The power frequency."""
    earth_resistivity_ohm_m: Positive = 100.0
    """For lines built from conductors and poles."""
    earth_model: EarthModel = "modified_carson"
    """The first terms of Carson's series, or all of it."""
    line_capacitance: bool = True
    """Whether the shunt capacitance of lines counts."""
    phase_names: tuple[Name, Name, Name] = ABC
    """What reports call phases a, b and c, such as ["R", "W", "B"]."""
    profile: Annotated[Profile | None, PlainValidator(_as_profile), PlainSerializer(lambda profile: profile)] = None
    """Its own profile, from a DataFrame or a table file."""
    costs: Costs | None = None
    """What the cures for unbalance cost, by which a study ranks them."""

    limits: tuple[Limit, ...] = ()
    conductors: tuple[Conductor, ...] = ()
    cables: tuple[Cable, ...] = ()
    poles: tuple[Pole, ...] = ()
    line_types: tuple[LineType, ...] = ()
    buses: tuple[Bus, ...] = ()


@internal("line_library", "validated")
class NetworkFields(ElementFields, _NetworkData):
    """All that a `Network` holds."""

    kind: ClassVar[str] = "network"

    variants: tuple[Variant, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    """What an import had to assume. Each is also in `notes`, in words."""

    @field_validator("*", mode="wrap")
    @classmethod
    def _in_bulk(cls, value: Any, one_by_one: ValidatorFunctionWrapHandler, about: ValidationInfo) -> Any:
        """Records were checked when they were made, and tables of fields are checked a column at a time."""
        record_class = record_class_in(cls.model_fields[str(about.field_name)].annotation)
        if record_class and type(value) in (list, tuple) and (records := try_in_bulk(record_class, value)) is not None:
            return records
        return one_by_one(value)

    @classmethod
    def validated(cls, fields: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(describe_problems(cls, fields, error)) from None

    def line_library(self) -> LineLibrary:
        return LineLibrary(
            (*self.conductors, *self.cables),
            self.poles,
            self.line_types,
            frequency_hz=self.frequency_hz,
            earth_resistivity_ohm_m=self.earth_resistivity_ohm_m,
            earth_model=self.earth_model,
            line_capacitance=self.line_capacitance,
        )
