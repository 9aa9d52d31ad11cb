"""The tables of a pandapower file, each of which is a DataFrame written as JSON inside a string."""

from collections import defaultdict
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.fields import Fields
from pfcore.io.case.json_file import parsed_json
from pfcore.io.case.tables import BusRow, Case


class Row(Fields):
    __slots__ = ("index", "table")

    def __init__(self, table: str, index: Any, values: dict[str, Any]) -> None:
        self.table, self.index = table, str(index)
        super().__init__(f'table "{table}", index {self.index:.40}', values)

    @property
    def name(self) -> str:
        return self.text("name", f"{self.table} {self.index}")


class Net:
    def __init__(self, content: dict[str, Any], case: Case) -> None:
        inner = content.get("_object", content)
        self._content = parsed_json(inner, case.origin) if isinstance(inner, str) else inner
        if not isinstance(self._content, dict) or "bus" not in self._content:
            raise InputError('this is no pandapower network: it has no table "bus"', case.origin)
        self.case = case
        # A NumPy number is wrapped, as a table is.
        plain = {name: each.get("_object") if isinstance(each, dict) else each for name, each in self._content.items()}
        self.settings = Fields("the network", plain)
        self.open_ends: set[tuple[str, str, str]] = set()
        """The kind and index of an element, and the bus at which a switch parts it."""
        self._rows: dict[str, list[Row]] = {}

    def bus(self, row: Row, column: str) -> BusRow:
        return self.case.bus(str(row.whole(column)))

    def rows(self, table: str) -> list[Row]:
        if table not in self._rows:
            self._rows[table] = []
            with self.case.at(f'table "{table}"'):
                self._rows[table] = self._parsed(table) if table in self._content else []
        return self._rows[table]

    def _parsed(self, table: str) -> list[Row]:
        frame = self.settings.values[table]
        frame = parsed_json(frame, None) if isinstance(frame, str) else frame
        try:
            if "columns" in frame:
                each = zip(frame["index"], frame["data"], strict=True)
                return [Row(table, index, dict(zip(frame["columns"], row, strict=True))) for index, row in each]
            by_index: dict[str, dict[str, Any]] = defaultdict(dict)
            for column, values in frame.items():
                for index, value in values.items():
                    by_index[index][column] = value
            return [Row(table, index, values) for index, values in by_index.items()]
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError("it is not a whole table of columns and rows") from None
