"""What a verdict is passed on: indices of unbalance by step and bus, and what is missing from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.errors import InputError
from pfcore.powerflow import bus_numbers
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.verdicts.further_sets import FurtherSets
from pfcore.studies.verdicts.places import Bands, Places
from pfcore.studies.verdicts.windows import Clock

Result = Solution | ProfileSolution


@dataclass(frozen=True, eq=False)
class Readings:
    """From a power flow, or from meters."""

    places: Bands
    clock: Clock
    column: Callable[[str], FloatArray]
    """Gives a column of `Solution.buses`, step by bus, with NaN where it is not known."""
    failed_steps: int = 0
    """Steps without a solution."""
    skipped: tuple[Any, ...] = ()
    """The steps that were left out for bad data, and so are not among the clock's."""
    filled: tuple[Any, ...] = ()
    """The steps whose bad data were interpolated."""
    stamps_note: str = ""
    """Whether the times were taken as the starts or the ends of their steps."""
    unclear: tuple[str, ...] = ()
    """Buses with live phases that could not be judged."""
    further_sets: tuple[str, ...] = ()
    """Such as "m.4.5.6". The values of its bus are the worst of its sets."""


def readings_of(result: Result, buses: list[str] | None = None, intact: Result | None = None) -> Readings:
    """`buses` narrows the result. A bus counts as three-phase if it is so in `intact`, whatever an outage leaves."""
    if not isinstance(result, Solution | ProfileSolution):
        raise InputError(f"assess takes the result of solve or solve_profile, not {type(result).__name__}")
    if isinstance(result, Solution):
        model, nodes = result.state.system.model, result.listed_nodes
        held, voltages, clock = np.arange(len(model.bus_names)), result.state.x[None, nodes], Clock(None)
    else:
        model, nodes = result.time_series.model, result.time_series.steps.wanted
        held, voltages, clock = result.kept_buses, result.voltages, Clock(result.profile.index)
    kept = held if buses is None else bus_numbers(result.network, buses)
    columns = _positions(kept, held)
    places = Places(model, nodes, kept)
    further = FurtherSets(model, nodes, kept, places, voltages)
    has_main = places.three_phase.copy()
    places.three_phase[[*further.rows, *further.unclear]] = True
    if intact is not None and not places.three_phase.all():
        before = readings_of(intact, buses).places
        places.three_phase |= places.names.isin(before.names[before.three_phase])

    @cache
    def column(name: str) -> FloatArray:
        values: FloatArray = (
            result.buses[name].to_numpy()[None] if isinstance(result, Solution) else result.bus_values(name)
        )
        if buses is not None or further.rows:
            values = values[:, columns]
        if further.rows:
            values[:, [row for row in further.rows if not has_main[row]]] = -np.inf
            for row, of_set in zip(further.rows, further.column(name, _live(result)).T, strict=True):
                values[:, row] = np.maximum(values[:, row], of_set)
        return values

    unclear = tuple(model.bus_names[bus] for bus in kept[further.unclear])
    readings = Readings(places, clock, column, unclear=unclear, further_sets=(*further.names,))
    if isinstance(result, Solution):
        return readings
    steps = result.profile
    marks: dict[str, Any] = {"skipped": (*steps.skipped,), "filled": (*steps.filled,), "stamps_note": steps.stamps_note}
    return replace(readings, failed_steps=int(np.isnan(result.time_series.steps.error_pu).sum()), **marks)


def _positions(kept: IntArray, held: IntArray) -> IntArray:
    place = np.full(1 + max(kept.max(initial=0), held.max(initial=0)), -1)
    place[held] = np.arange(len(held))
    if (place[kept] < 0).any():
        raise InputError("the result does not hold the voltages of every bus that is to be judged")
    return place[kept]


def _live(result: Result) -> BoolArray:
    """Step by kept node."""
    if isinstance(result, Solution):
        return result.state.system.live[None, result.listed_nodes]
    return np.array(result.time_series.live)[result.time_series.compiled_profile.pattern_of]


def cut_off_buses(result: Result, intact: Result) -> tuple[str, ...]:
    """The buses that have a supply in `intact` at a step at which they have none in `result`. All buses count."""
    before, after = _supplied(intact), _supplied(result)
    patterns = pd.unique(before.pattern_of * len(after.live) + after.pattern_of)
    lost: set[str] = set()
    for one, other in zip(*np.divmod(patterns, len(after.live)), strict=True):
        if (had := before.live[one]) is not None and (has := after.live[other]) is not None:
            lost |= had - has
    return tuple(bus for bus in intact.network.bus_names if bus in lost)


@dataclass(frozen=True)
class _Supplied:
    live: list[set[str] | None]
    """For each pattern of elements in service, the buses with a supply; None if it cannot be solved."""
    pattern_of: IntArray


def _supplied(result: Result) -> _Supplied:
    def live_buses(pattern: int) -> set[str] | None:
        try:
            system = result.state.system if isinstance(result, Solution) else result.time_series.system(pattern)
        except InputError:
            return None
        buses = np.unique(system.model.unknowns.bus[system.topology.live & system.topology.listed])
        return {system.model.bus_names[bus] for bus in buses}

    if isinstance(result, Solution):
        return _Supplied([live_buses(0)], np.zeros(1, np.int64))
    compiled_profile = result.time_series.compiled_profile
    return _Supplied(
        [live_buses(pattern) for pattern in range(len(compiled_profile.patterns))], compiled_profile.pattern_of
    )
