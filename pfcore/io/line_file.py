"""Reads the TOML file that describes one line: the line data of a network file, with a [line] and a [study] table."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import Field

from pfcore.elements.base import Kilovolts
from pfcore.errors import InputError, did_you_mean
from pfcore.io.toml_reader import FORMAT, parsed_toml
from pfcore.lines.catalogue import CATALOGUE
from pfcore.lines.loadings import DistributedLoad, PointCapacitor, PointLoad, PowerFactor
from pfcore.network import Network
from pfcore.record import NonNegative, Positive, Record

_SETTINGS = ("name", "notes", "frequency_hz", "earth_resistivity_ohm_m", "earth_model")
_KNOWN = ("format", *_SETTINGS, "conductors", "cables", "poles", "line_types", "line", "study")

T = TypeVar("T")


class LineStudy(Record):
    """The conditions under which `pfcore line` studies a line."""

    kind: ClassVar[str] = "study"

    rated_kv: Kilovolts | None = None
    """Line to line. By default that of the line's first bus, or else `supply_kv`."""
    supply_kv: Kilovolts | None = None
    """The voltage at the supply end. By default `rated_kv`."""
    far_kv: Kilovolts | None = None
    """The voltage of a second supply at the far end, for the voltage along the line."""
    s_mva: Annotated[NonNegative, Field(le=1e6)] | None = None
    """The power that enters the line. By default its transfer capacity."""
    power_factor: PowerFactor = 0.95
    """Positive if lagging, negative if leading."""
    drop_pct: Annotated[Positive, Field(lt=100)] = 5.0
    """The drop allowed, in % of `rated_kv`."""
    point_loads: tuple[PointLoad, ...] = ()
    """Loads along the line. With no load of either kind, `s_mva` is spread evenly."""
    distributed_loads: tuple[DistributedLoad, ...] = ()
    """Loads spread along the line."""
    point_capacitors: tuple[PointCapacitor, ...] = ()
    """Capacitors along the line."""

    def find_problems(self) -> Iterator[str]:
        level_kv = self.rated_kv or self.supply_kv
        for field in ("supply_kv", "far_kv"):
            if level_kv and not level_kv / 1.5 < (getattr(self, field) or level_kv) < 1.5 * level_kv:
                yield f'"{field}" is far from the line\'s {level_kv:g} kV. Both are line to line, in kilovolts'


def is_line_file(path: Path) -> bool:
    """Whether the file describes one line, not a network."""
    if path.suffix.casefold() != ".toml":
        return False
    fields = parsed_toml(path)
    return "study" in fields or isinstance(fields.get("line"), dict)


def read_line_file(path: Path) -> tuple[Network, LineStudy]:
    """A network that holds only the line and its data, the catalogue's conductors among them; and the study."""
    fields = parsed_toml(path)
    problems = [
        f'unknown field "{key}" in a file of one line.{did_you_mean(key, _KNOWN)}'
        for key in fields
        if key not in _KNOWN
    ]
    version, line, study = fields.pop("format", None), fields.pop("line", None), fields.pop("study", {})
    if type(version) is not int or version != FORMAT:
        problems.append(f'this release reads files that begin with the line "format = {FORMAT}"')
    if not (isinstance(line, dict) and isinstance(study, dict)):
        raise InputError([*problems, "a file of one line has one [line] table, and may have one [study]"], str(path))
    data = {key: value for key, value in fields.items() if key in _KNOWN}
    data["lines"] = [{"name": "line", "from_bus": "supply", "to_bus": "far end", **line}]
    if isinstance(own := data.get("conductors", []), list):
        taken = set(_names(own)) | set(_names(data.get("cables")))
        data["conductors"] = own + [conductor for name, conductor in CATALOGUE.items() if name.casefold() not in taken]
    network, conditions = _made(Network, data, problems), _made(LineStudy, study, problems)
    if problems or network is None or conditions is None:
        raise InputError(problems, str(path))
    return network, conditions


def _names(records: Any) -> list[str]:
    tables = records if isinstance(records, list) else []
    return [str(table.get("name")).casefold() for table in tables if isinstance(table, dict)]


def _made(kind: Callable[..., T], fields: dict[str, Any], problems: list[str]) -> T | None:
    try:
        return kind(**fields)
    except InputError as error:
        problems += error.problems
        return None
