"""What was done to a table as it was read. It travels in `DataFrame.attrs`, as plain text and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pfcore.tables.stamps import SHOWN_BY_START


@dataclass(frozen=True)
class History:
    filled: pd.Index
    """The steps in which a value is an estimate."""
    skipped: pd.Index
    """The steps that were left out for bad or missing data."""
    stamps_note: str = ""
    """Whether the file's times were taken as the starts or the ends of their steps, and why."""
    notes: tuple[str, ...] = ()

    @property
    def stamps_were_ends(self) -> bool:
        return SHOWN_BY_START in self.stamps_note

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        attrs = {
            "filled": _plain(self.filled),
            "skipped": _plain(self.skipped),
            "span": _plain(frame.index[[0, -1]]) if len(self.skipped) and len(frame) else (),
            "stamps_note": self.stamps_note,
            "notes": self.notes,
        }
        frame.attrs = {key: value for key, value in attrs.items() if value}
        return frame


def history_of(frame: pd.DataFrame) -> History:
    """For a part of the table that was read, only the marks that fall in that part."""
    index, attrs = frame.index, frame.attrs
    filled, skipped, span = (_labels(attrs.get(key, ()), index) for key in ("filled", "skipped", "span"))
    if len(skipped) and len(span) == 2 and len(index) and index.name != "case":
        first, last = index.min(), index.max()
        # Steps that were skipped before the first or after the last belong to the part that has that end.
        skipped = skipped[((skipped > first) | (first == span[0])) & ((skipped < last) | (last == span[1]))]
    return History(
        filled[filled.isin(index)] if len(filled) else filled,
        skipped[~skipped.isin(index)] if len(skipped) else skipped,
        str(attrs.get("stamps_note", "")),
        tuple(notes) if isinstance(notes := attrs.get("notes"), tuple | list) else (),
    )


def _plain(labels: pd.Index) -> tuple[object, ...]:
    if isinstance(labels, pd.DatetimeIndex):
        return tuple(label.isoformat() for label in labels)
    return tuple(labels.tolist())


def _labels(plain: Sequence[object], like: pd.Index) -> pd.Index:
    """None if the user has since given the table another kind of index."""
    if not isinstance(plain, tuple | list) or not plain:
        return like[:0]
    are_text = isinstance(plain[0], str)
    if isinstance(like, pd.DatetimeIndex) and are_text:
        if like.tz is None:
            return pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in plain], name=like.name)
        if pd.Timestamp(plain[0]).tz is None:
            times = pd.DatetimeIndex(plain, name=like.name)
            return times.tz_localize(like.tz, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
        return pd.to_datetime(list(plain), utc=True, format="ISO8601").tz_convert(like.tz).rename(like.name)
    same_kind = not isinstance(like, pd.DatetimeIndex) and are_text != (like.dtype.kind in "iuf")
    return pd.Index(list(plain), name=like.name) if same_kind else like[:0]
