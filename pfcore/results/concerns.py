"""What a summary must say of a solution whatever was asked: dead buses, overloads and implausible voltages.

A verdict is about unbalance alone. A network in which a transformer is at three times its rating can pass it, and is
most likely wrongly described.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import IntArray
from pfcore.elements.kinds import KINDS
from pfcore.errors import InputError, PfcoreError, counted, listed
from pfcore.network import Network
from pfcore.results.plausibility import implausible_voltage
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.ratings import Ratings
from pfcore.results.run_warnings import implausibility
from pfcore.results.solution import Solution
from pfcore.tables.steps import step_words

Result = Solution | ProfileSolution

_FULL_LOAD_PCT = 100.05
_GROSS_OVERLOAD_PCT = 150.0
_MAX_NAMED = 5
# The groups of columns that have a loading. A converter's is not among them, since it keeps to its rating.
_RATED = {"series", "windings", "arms"}
# Loadings come from solving again, so beyond this many steps times elements only the extreme steps are looked at.
_MAX_CELLS = 2_000_000
_EXTREME_STEPS = 3


class DeadBuses(NamedTuple):
    names: list[str]
    """Those that have elements in service and no supply, at one step or more."""
    of_buses: int
    """The number that have elements in service."""

    def __str__(self) -> str:
        have = "has" if len(self.names) == 1 else "have"
        return f"{len(self.names):,} of {counted(self.of_buses, 'bus')} {have} no supply: {listed(self.names)}."


def concerns(result: Result) -> list[str]:
    """A sentence for each, or none if all is well."""
    dead = dead_buses(result)
    found = [str(dead)] if dead.names else []
    if found and isinstance(result, ProfileSolution):
        found = [f"At one step or more, {dead}"]
    return [*found, *_overloads(result), *_implausible_voltages(result)]


def dead_buses(result: Result) -> DeadBuses:
    """Of the whole network, even if the result keeps only some buses."""
    if isinstance(result, Solution):
        model, topologies = result.state.system.model, [result.state.system.topology]
    else:
        model, topologies = result.time_series.model, list(_topologies(result))
    in_use, dead = np.zeros((2, len(model.bus_names)), bool)
    for topology in topologies:
        used, supplied = np.zeros((2, len(model.bus_names)), bool)
        used[model.unknowns.bus[topology.listed]] = True
        supplied[model.unknowns.bus[topology.listed & topology.live]] = True
        in_use |= used
        dead |= used & ~supplied
    return DeadBuses([model.bus_names[bus] for bus in np.flatnonzero(dead)], int(in_use.sum()))


def _topologies(result: ProfileSolution) -> Iterator[Any]:
    for pattern in range(len(result.time_series.compiled_profile.patterns)):
        # The steps of a pattern that has no supply at all are reported as failed.
        with contextlib.suppress(InputError):
            yield result.time_series.system(pattern).topology


def _overloads(result: Result) -> list[str]:
    loading_pct, scope = _loadings(result)
    if loading_pct.empty:
        return []
    worst_pct = loading_pct.max().sort_values(ascending=False, kind="stable")
    if not len(over := worst_pct[worst_pct > _FULL_LOAD_PCT]):
        return []
    named = ", ".join(f'"{reference}" at {pct:,.0f} %' for reference, pct in over.head(_MAX_NAMED).items())
    more = f" and {len(over) - _MAX_NAMED} more" if len(over) > _MAX_NAMED else ""
    sentence = f"Over {'its' if len(over) == 1 else 'their'} rating{scope}: {named}{more}."
    if isinstance(result, ProfileSolution):
        step = loading_pct[over.index[0]].idxmax()
        sentence += f" The worst is at {step_words(result.profile.index, step)}."
    if over.iloc[0] > _GROSS_OVERLOAD_PCT:
        sentence += " Check the ratings, the powers, and the taps and clock numbers round each loop."
    return [sentence]


def _has_ratings(net: Network, field: str) -> bool:
    elements, groups = getattr(net, field), KINDS[field].traits.columns.split()
    if not elements or not _RATED.intersection(groups):
        return False
    if "series" not in groups or any(element.rating_a for element in elements):
        return True
    return field == "lines" and bool(np.nan_to_num(Ratings(net).line_conductors.rating_a).any())


def _loadings(result: Result) -> tuple[pd.DataFrame, str]:
    """Step by element, and words for the steps if they are not all."""
    net = result.network
    fields = [field for field in KINDS if _has_ratings(net, field)]
    if not fields:
        return pd.DataFrame(), ""

    def by_reference(tables: list[pd.DataFrame]) -> pd.DataFrame:
        each = zip(fields, tables, strict=True)
        return pd.concat([table.add_prefix(f"{KINDS[field].name}.") for field, table in each], axis=1)

    def at_one_step(solution: Solution) -> pd.DataFrame:
        return by_reference([getattr(solution, field)[["loading_pct"]].T for field in fields])

    if isinstance(result, Solution):
        return at_one_step(result), ""
    if len(result.failed) == len(result.profile):
        return pd.DataFrame(), ""
    if len(result.profile) * sum(len(getattr(net, field)) for field in fields) <= _MAX_CELLS:
        result.gather(
            {field: ["loading_pct"] for field in fields if "loading_pct" not in getattr(result, field)._known}
        )
        return by_reference([getattr(result, field)["loading_pct"] for field in fields]), ""
    steps = _extreme_steps(result)
    table = pd.concat([at_one_step(result.at_position(step)) for step in steps]).set_axis(result.profile.index[steps])
    return table, f", at the {counted(len(steps), 'step')} of most and least demand"


def _extreme_steps(result: ProfileSolution) -> IntArray:
    solved = np.flatnonzero(result.error_pu.notna())
    by_demand = solved[np.argsort(result.time_series.compiled_profile.demand(solved), kind="stable")]
    return np.unique(np.concatenate([by_demand[:_EXTREME_STEPS], by_demand[-_EXTREME_STEPS:]]))


def _implausible_voltages(result: Result) -> list[str]:
    if isinstance(result, Solution):
        return [f"{found[0].upper()}{found[1:]}." for found in implausible_voltage(result.state)]
    excess = implausibility(result.time_series)
    if not (excess > 0).any():
        return []
    step = int(np.nanargmax(excess))
    with contextlib.suppress(PfcoreError):
        when = step_words(result.profile.index, result.profile.index[step])
        return [f"At {when}, {found}." for found in implausible_voltage(result.time_series.state(step))]
    return []
