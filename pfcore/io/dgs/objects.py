"""The objects of a DGS file: a table for each class, whose columns depend on the export's settings."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pfcore.errors import InputError
from pfcore.io.case.fields import Fields
from pfcore.io.case.tables import BusRow, Case

MAX_COLUMNS = 20_000

_TYPE = re.compile(r"\(.*")
_PHASES = (1, 2, 3)


class Object(Fields):
    __slots__ = ("id", "kind")

    def __init__(self, line: int, kind: str, values: dict[str, str]) -> None:
        self.kind, self.id = kind, next(iter(values.values()))
        super().__init__(f'line {line}, {kind} "{values.get("loc_name") or self.id:.60}"', values)

    @property
    def name(self) -> str:
        return self.text("loc_name", self.id)

    def number(self, name: str, default: float | None = None) -> float:
        if default is None and name not in self.values:
            raise InputError(f'table {self.kind} has no column "{name}". Add it to the export\'s definition')
        return super().number(name, default)

    def _respelt(self, value: str) -> float:
        try:
            return float(value.replace(",", "."))
        except ValueError:
            return super()._respelt(value)


class End(NamedTuple):
    """Where an element is connected."""

    bus: BusRow
    closed: bool
    nodes: tuple[int, ...]
    """The bus's phase for each of the element's."""


class Objects:
    def __init__(self, text: str, case: Case) -> None:
        self.case = case
        self.by_kind: dict[str, list[Object]] = defaultdict(list)
        self.by_id: dict[str, Object] = {}
        for each in _parsed(text, case):
            if each.kind == "General":
                continue
            if each.id in self.by_id:
                case.refuse(each.place, f"its ID is also that of {self.by_id[each.id].place}")
            self.by_id[each.id] = each
            self.by_kind[each.kind].append(each)
        case.check()
        self.cubicles: dict[str, list[Object]] = defaultdict(list)
        for cubicle in self.by_kind["StaCubic"]:
            self.cubicles[cubicle.text("obj_id")].append(cubicle)
        self._open = set()
        for switch in self.by_kind["StaSwitch"]:
            with case.at(switch.place):
                if not switch.flag("on_off"):
                    self._open.add(switch.text("fold_id"))

    def linked(self, owner: Object, column: str) -> Object | None:
        return self.by_id.get(owner.text(column))

    def type_of(self, owner: Object, *kinds: str, column: str = "typ_id") -> Object:
        found = self.linked(owner, column)
        if found is None or found.kind not in kinds:
            which = f"a {found.kind}, which cannot be imported" if found else "not in the file"
            raise InputError(f'its "{column}" must be a {" or ".join(kinds)}, and is {which}')
        return found

    def ends(self, element: Object, count: int) -> list[End]:
        """In the element's own order."""
        found: dict[int, End] = {}
        for cubicle in self.cubicles.get(element.id, ()):
            phases = tuple(cubicle.whole(f"it2p{k}", k - 1) + 1 for k in _PHASES)
            if sorted(phases) != list(_PHASES):
                raise InputError("its cubicle does not connect three phases, and only such elements can be imported")
            bus = self.case.bus(cubicle.text("fold_id"))
            found[cubicle.whole("obj_bus", len(found))] = End(bus, cubicle.id not in self._open, phases)
        if sorted(found) != list(range(count)):
            raise InputError(
                f"it needs {count} cubicles (StaCubic), numbered from 0, and has {sorted(found) or 'none'}"
            )
        return [found[side] for side in range(count)]


def _parsed(text: str, case: Case) -> Iterator[Object]:
    kind, columns, lines = "", list[str](), text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line.strip(";") or line.startswith("*"):
            continue
        try:
            cells = next(csv.reader([line], delimiter=";", skipinitialspace=True)) if '"' in line else line.split(";")
        except csv.Error as error:
            raise InputError(f"line {number}: {error}", case.origin) from None
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"line {number}: it is over the limit of {MAX_COLUMNS:,} columns", case.origin)
        if cells[0].startswith("$$"):
            kind, columns = cells[0][2:].strip(), [_TYPE.sub("", cell).strip() for cell in cells[1:] if cell.strip()]
        elif not columns:
            raise InputError(f'line {number}: a DGS file begins with a heading such as "$$General;ID"', case.origin)
        elif any(cell.strip() for cell in cells[len(columns) :]) or (
            number == len(lines) and len(cells) < len(columns)
        ):
            case.refuse(f"line {number}", f"it has {len(cells)} cells, but table {kind} has {len(columns)} columns")
        else:
            cells += [""] * (len(columns) - len(cells))
            yield Object(number, kind, dict(zip(columns, map(str.strip, cells), strict=False)))
