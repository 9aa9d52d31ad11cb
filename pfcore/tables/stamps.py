"""Whether a file's times mark the start or the end of each step. The index always holds starts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore.tables.dates import DAY_US, SECOND_US
from pfcore.tables.format import advice

SHOWN_BY_START = "Steps are shown by their start."
SET_END = advice("stamps", '"end"')


class Stamps(NamedTuple):
    mark: str
    """ "start" or "end"."""
    reason: str = ""
    """Empty if nothing says which."""

    @property
    def note(self) -> str:
        if not self.reason:
            return f"The file's times are taken as the start of each step. If they mark its end, {SET_END}."
        shown_by = f" {SHOWN_BY_START}" if self.mark == "end" else ""
        return f"The file's times are taken as the {self.mark} of each step, since {self.reason}.{shown_by}"


def usual_step_us(wall_us: NDArray[np.int64]) -> int | None:
    """To the second, since recorders stamp a moment late."""
    spans = np.diff(np.unique(wall_us))
    if not len(spans):
        return None
    usual = int(np.sort(spans)[(len(spans) - 1) // 2])
    return round(usual / SECOND_US) * SECOND_US or usual


def runs_to_24(clock_us: NDArray[np.int64], step_us: int | None) -> bool:
    """Whether whole days run from one step after midnight to 24:00, and none has 00:00."""
    if not step_us or clock_us.max() != DAY_US or clock_us.min() != step_us:
        return False
    per_day = len(np.unique(clock_us))
    return (
        per_day * step_us == DAY_US
        and (step_us in (clock_us[0], clock_us[-1]) or len(clock_us) > per_day)
        and (DAY_US in (clock_us[0], clock_us[-1]) or len(clock_us) > per_day)
    )


def fills_whole_days_as_ends(wall_us: NDArray[np.int64], step_us: int | None) -> bool:
    """From one step after a midnight to a later midnight, as in 00:30 to 00:00."""
    return bool(
        step_us and 12 * step_us <= DAY_US and wall_us.min() % DAY_US == step_us and wall_us.max() % DAY_US == 0
    )
