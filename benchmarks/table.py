"""How a workload is timed, and the table of results that the manual shows."""

import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path


class InputAbsentError(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Setup:
    test_cases: Path
    repeats: int

    def script(self, name: str) -> Path:
        if not (self.test_cases / name).is_file():
            raise InputAbsentError(f"{self.test_cases / name} is absent. See --feeders")
        return self.test_cases / name


@dataclasses.dataclass(frozen=True)
class Row:
    """Our time for a workload, beside that of a peer or of a smaller workload."""

    workload: str
    seconds: float
    against: str
    against_seconds: float
    must: float | None = None
    aim: float | None = None
    is_speed: bool = True
    """The ratio is the other's time over ours, so that more is better. Otherwise it is our time over the other's."""
    agrees: bool = True
    """Whether the answers are the same."""

    @property
    def ratio(self) -> float:
        return self.against_seconds / self.seconds if self.is_speed else self.seconds / self.against_seconds

    def meets(self, target: float) -> bool:
        return self.ratio >= target if self.is_speed else self.ratio <= target

    def cells(self) -> list[str]:
        target = reached = ""
        if self.must is not None and self.aim is not None:
            target = f"{'≥' if self.is_speed else '≤'} {self.must:g}; {self.aim:g}"
            reached = "neither"
            if self.meets(self.must):
                reached = "both" if self.meets(self.aim) else "the first"
        ratio = f"{_figure(self.ratio)} times {'as fast' if self.is_speed else 'as long'}"
        ratio = f"**{ratio}**" if self.agrees else f"{ratio}, BUT THE ANSWERS DISAGREE"
        return [
            self.workload,
            _time(self.seconds),
            f"{self.against}: {_time(self.against_seconds)}",
            ratio,
            target,
            reached,
        ]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def _time(seconds: float) -> str:
    return f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(1000 * seconds)} ms"


def markdown(rows: list[Row]) -> str:
    header = ["Workload", "pfcore", "Against", "Ratio", "Target; aim", "Reached"]
    lines = [header, ["---"] * len(header), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def best_seconds(
    jobs: list[Callable[[], object]],
    repeats: int,
    prepare: Callable[[], None] = lambda: None,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """The jobs take turns, `repeats` times and once more, since the first may load or compile something.

    `prepare` comes before each round. By default the time is this process's on the CPU.
    """
    best = [math.inf] * len(jobs)
    for _ in range(repeats + 1):
        prepare()
        for k, job in enumerate(jobs):
            started = clock()
            job()
            best[k] = min(best[k], clock() - started)
    return best
