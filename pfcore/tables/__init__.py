"""Tables of steps, as CSV or .xlsx. The names load on first use, so that `TableFormat` does not bring in pandas."""

from typing import TYPE_CHECKING

from pfcore.lazy import lazy_names

if TYPE_CHECKING:
    from pfcore.tables.format import TableFormat
    from pfcore.tables.measurements import read_measurements
    from pfcore.tables.reading import read_steps, read_table
    from pfcore.tables.steps import check_steps, duplicate_steps, plain_steps, step_hours
    from pfcore.tables.writing import table_csv, table_parquet, table_text, write_table

__all__ = [
    "TableFormat",
    "check_steps",
    "duplicate_steps",
    "plain_steps",
    "read_measurements",
    "read_steps",
    "read_table",
    "step_hours",
    "table_csv",
    "table_parquet",
    "table_text",
    "write_table",
]

_MODULES = {
    "TableFormat": "format",
    "check_steps": "steps",
    "duplicate_steps": "steps",
    "plain_steps": "steps",
    "read_measurements": "measurements",
    "read_steps": "reading",
    "read_table": "reading",
    "step_hours": "steps",
    "table_csv": "writing",
    "table_parquet": "writing",
    "table_text": "writing",
    "write_table": "writing",
}
__getattr__, __dir__ = lazy_names(__name__, _MODULES)
