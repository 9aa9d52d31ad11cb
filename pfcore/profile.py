"""A table of steps as an immutable value."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, warn
from pfcore.internal import internal

if TYPE_CHECKING:
    import pandas as pd

_MAX_CELLS_NAMED = 50


@internal("at_rows", "cell_values", "checked", "history", "warn_of_steps")
class Profile:
    """One row for each step and one column for each shape or field, from a DataFrame or a table file."""

    __slots__ = ("_frame", "cell_values", "history")

    def __init__(self, table: "Profile | pd.DataFrame | str | os.PathLike[str]") -> None:
        from pfcore.tables import read_steps

        if isinstance(table, Profile | str | os.PathLike):
            self._take(table._frame if isinstance(table, Profile) else read_steps(table))
            return
        self._take(table)
        self.warn_of_steps(table.index)

    def warn_of_steps(self, as_given: "pd.Index") -> None:
        from pfcore.tables import check_steps

        # Steps that were skipped for bad data have been reported, and are no gap.
        steps = self.index.union(self.skipped) if len(self.skipped) else self.index
        if uneven := check_steps(steps):
            warn(f"profile: {uneven[0]}" + (f" (and {len(uneven) - 1} more such)" if len(uneven) > 1 else ""))
        if _has_times_as_text(as_given):
            warn(
                "profile: its times are only labels, so gaps and the length of a step are unknown. "
                'Convert the index with pandas.to_datetime or to_timedelta, or name it "case"'
            )

    @classmethod
    def checked(cls, table: "pd.DataFrame") -> "Profile":
        """From a table whose gaps have been reported already, or are meant."""
        profile = cls.__new__(cls)
        profile._take(table)
        return profile

    def at_rows(self, rows: IntArray) -> "Profile":
        """These steps alone. They were checked with the whole."""
        import pandas as pd

        from pfcore.tables.history import history_of

        part = Profile.__new__(Profile)
        part.cell_values = self.cell_values[rows]
        part.cell_values.flags.writeable = False
        part._frame = pd.DataFrame(part.cell_values, self.index[rows], self._frame.columns, copy=False)
        part._frame.attrs = self._frame.attrs
        part.history = history_of(part._frame)
        return part

    def _take(self, table: Any) -> None:
        import pandas as pd

        from pfcore.tables import duplicate_steps, plain_steps
        from pfcore.tables.history import history_of
        from pfcore.tables.sheet import MAX_ROWS

        if isinstance(table, pd.Series):
            table = table.to_frame()
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"a profile must be a DataFrame or the path of a table, not {type(table).__name__}")
        if not len(table):
            raise InputError("the profile has no rows")
        if len(table) > MAX_ROWS:
            raise InputError(f"the profile has {len(table):,} steps, over the limit of {MAX_ROWS:,}")
        if table.index.nlevels == 1 and table.index.hasnans:
            raise InputError(f"profile: row {table.index.isna().argmax() + 1} has no time or label")
        # From pandas 3 a shallow copy is safe from later changes to the original.
        frame = table.copy(deep=int(pd.__version__.partition(".")[0]) < 3)
        frame.index = plain_steps(frame.index)
        names = frame.columns.tolist()
        if (tidy := list(map(str.strip, map(str, names)))) != names:
            frame.columns = tidy
        kinds = {dtype.kind for dtype in set(frame.dtypes.tolist())}
        values = _numbers(frame, kinds)
        if problems := [*duplicate_steps(frame.index), *_flag_problems(frame, kinds), *_cell_problems(frame, values)]:
            raise InputError([f"profile: {problem}" for problem in problems])
        self._frame = frame
        self.history = history_of(frame)
        self.cell_values: FloatArray = values.view()
        self.cell_values.flags.writeable = False

    @property
    def index(self) -> "pd.Index":
        """The steps' labels."""
        return self._frame.index

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._frame.columns.tolist())

    @property
    def filled(self) -> "pd.Index":
        """The steps in which a value is an estimate, since the file had a bad one or none."""
        return self.history.filled

    @property
    def skipped(self) -> "pd.Index":
        """The steps that were left out for bad or missing data. They are not in `index`."""
        return self.history.skipped

    @property
    def stamps_note(self) -> str:
        """Whether a file's times were taken as the starts or the ends of their steps, and why. Else empty."""
        return self.history.stamps_note

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done in reading the file: columns left aside, units converted, steps filled or skipped."""
        return self.history.notes

    def to_frame(self) -> "pd.DataFrame":
        """The table, as a DataFrame of one's own."""
        import pandas as pd

        return self.history.attach(
            pd.DataFrame(self.cell_values, index=self.index, columns=list(self.columns), copy=True)
        )

    def __len__(self) -> int:
        return len(self.cell_values)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Profile)
            and self.columns == other.columns
            and self.index.equals(other.index)
            and np.array_equal(self.cell_values, other.cell_values)
        )

    def __hash__(self) -> int:
        return hash((self.columns, len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Profile.checked, (self._frame,)

    def __repr__(self) -> str:
        return f"<Profile: {counted(len(self), 'step')}, {counted(len(self.columns), 'column')}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self._frame)


def _numbers(frame: "pd.DataFrame", kinds: set[str]) -> FloatArray:
    """The cells, with NaN for any that is not a real number."""
    import pandas as pd

    if kinds <= set("fiub"):
        return frame.to_numpy(float)
    columns = [column if column.dtype.kind not in "cmM" else column.astype(str) for _, column in frame.items()]
    numbers = [pd.to_numeric(column, errors="coerce") for column in columns]
    return np.column_stack(
        [n.to_numpy(float, na_value=np.nan) if n.dtype.kind != "c" else n.isna() * np.nan for n in numbers]
    )


def _has_times_as_text(index: "pd.Index") -> bool:
    from pfcore.tables.dates import split_moment

    is_text = index.dtype.kind in "OU" and index.name != "case" and not hasattr(index, "to_timestamp")
    return is_text and all(split_moment(str(label)) for label in index[:10])


def _flag_problems(frame: "pd.DataFrame", kinds: set[str]) -> list[str]:
    from pfcore.tables.words import POWER_ENDINGS

    if "b" not in kinds:
        return []
    dtypes = frame.dtypes.tolist()
    flags = [name for name, dtype in zip(frame.columns, dtypes, strict=True) if dtype.kind == "b"]
    return [
        f'column "{name}" holds true and false, not powers' for name in flags if name.lower().endswith(POWER_ENDINGS)
    ]


def _cell_problems(frame: "pd.DataFrame", values: FloatArray) -> list[str]:
    with np.errstate(all="ignore"):
        # Quicker than a flag for each cell.
        if np.isfinite(np.einsum("ij->", values)):
            return []
    rows, columns = np.nonzero(~np.isfinite(values))
    problems = [
        f'step {frame.index[row]} (row {row + 1}), column "{frame.columns[column]}": '
        f"{str(frame.iloc[row, column])!r:.40} is not a finite number"
        for row, column in zip(rows[:_MAX_CELLS_NAMED], columns, strict=False)
    ]
    return problems + ([f"and {len(rows) - len(problems)} more such cells"] if len(rows) > len(problems) else [])
