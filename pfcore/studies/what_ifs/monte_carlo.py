"""Monte Carlo over the level of the load and its shares between the phases."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, listed, warn
from pfcore.limits import Limit
from pfcore.network import Network
from pfcore.powerflow import Method, bus_numbers, solve
from pfcore.solver.timeseries.run import Options, Progress
from pfcore.studies.verdicts.caveats import caveats_of
from pfcore.studies.verdicts.named_limits import LimitChoice, limits_for, limits_in
from pfcore.studies.verdicts.places import Places, coverage_notes
from pfcore.studies.verdicts.readings import readings_of
from pfcore.studies.what_ifs.executors import executor_problems, run_tasks
from pfcore.studies.what_ifs.samples import Block, Sampler, SampleWork
from pfcore.worst import worst_first, worst_label

_PERCENTILES = (5, 50, 95, 99)
_Z_95 = 1.959964
# The result is copied once as it is put together, and once more for its percentiles.
_MAX_VALUES = 500_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The spread of the unbalance over random loads."""

    table: pd.DataFrame
    """For each bus, the mean, percentiles and maximum of VUF over the samples that have a solution."""
    breaches: pd.DataFrame
    """For each limit and bus, the chance of a breach, with its 95 % interval. An unsolved sample counts as a breach."""
    chance_pct: float
    """The chance that any limit is broken at any bus, counted likewise. NaN if no limit applies."""
    vuf_pct: pd.DataFrame
    """Sample by bus. NaN where a sample has no solution."""
    load_level: pd.Series
    """The level drawn for each sample."""
    failed: list[int]
    """The samples without a solution."""
    limits: tuple[Limit, ...]
    """The limits that `breaches` is against."""
    notes: tuple[str, ...]
    """How the samples were drawn, and what was not judged."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""
    _net: Network
    _sampler: Sampler

    def network(self, sample: int) -> Network:
        """The network with the loads of one sample, to solve or attribute."""
        if not (_is_whole(sample) and 0 <= sample < len(self.vuf_pct)):
            raise InputError(f"there is no sample {sample!r}: they are numbered 0 to {len(self.vuf_pct) - 1}")
        return self._sampler.network(self._net, int(sample))

    def __repr__(self) -> str:
        p95_pct = self.table["p95_pct"].dropna()
        worst = (
            f", highest 95th percentile of VUF {p95_pct.max():.3f} % at {worst_label(p95_pct)!r}"
            if len(p95_pct)
            else ""
        )
        chance = "" if math.isnan(self.chance_pct) else f", chance of a breach {self.chance_pct:.3g} %"
        return f"<MonteCarlo: {counted(len(self.vuf_pct), 'sample')} ({len(self.failed)} failed){worst}{chance}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, worst_first(self.table, "p95_pct"), (*self.notes, *self.warnings))


def monte_carlo(
    net: Network,
    *,
    samples: int,
    seed: int,
    load_level: float | tuple[float, float] = (0.5, 1.0),
    share_sd_pct: float = 5.0,
    buses: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> MonteCarlo:
    """Solve the network for random loads about its base values.

    A sample multiplies all loads and motors by one level, drawn evenly from the range `load_level`. Each leg of each
    load is then multiplied by its own log-normal factor, with mean 1 and standard deviation `share_sd_pct` %, and a
    load of several legs is scaled back to its total.

    It draws this many `samples` for the network `net`, the same for the same `seed`, and returns a `MonteCarlo`.
    `buses`, `limits`, `executor` and `progress` are as for `outages`. `tolerance_pu`, `controls` and `method` are as
    for `solve`.

    Example: `pf.monte_carlo(net, samples=1000, seed=0).table`
    """
    levels = _pair(load_level)
    if problems := [*_problems(net, samples, seed, load_level, share_sd_pct), *executor_problems(executor, progress)]:
        raise InputError(problems)
    chosen = limits_in(limits_for(net, limits), outage=False)
    kept = np.arange(len(net.bus_names)) if buses is None else bus_numbers(net, buses)
    if samples * max(1, len(kept)) > _MAX_VALUES:
        raise InputError(
            f'{samples:,} samples of {len(kept):,} buses are too many to keep. Take fewer, or choose "buses"'
        )
    base = solve(net, tolerance_pu=tolerance_pu, controls=controls, method=method)
    sampler = Sampler(base.state.system.model, int(seed), levels, float(share_sd_pct))
    work = SampleWork(base, sampler, int(samples), kept, chosen, Options(method, float(tolerance_pu)), controls)
    blocks = run_tasks(work, work.sizes, executor, progress)

    def joined(field: str) -> Any:
        return np.concatenate([getattr(block, field) for block in blocks])

    index, failed = pd.RangeIndex(int(samples), name="sample"), np.flatnonzero(~joined("solved")).tolist()
    vuf_pct = pd.DataFrame(joined("vuf_pct"), index, work.places.names, copy=False)
    breaches = _breaches(chosen, work.places, blocks, int(samples))
    warnings = tuple(_warnings(blocks, failed, int(samples)))
    for message in warnings:
        warn(message)
    data_caveats, readings = caveats_of(net), readings_of(base, list(work.places.names))
    gaps = list(data_caveats.gaps)
    if further := (*readings.further_sets, *readings.unclear):
        gaps.append(f"Samples are judged on nodes 1, 2 and 3 only, which leaves out phases at {listed(further)}.")
    return MonteCarlo(
        _spread(vuf_pct),
        breaches,
        float(100 * np.mean(~joined("within_limits"))) if len(breaches) and not gaps else math.nan,
        vuf_pct,
        pd.Series(joined("level"), index, name="load_level"),
        failed,
        chosen,
        (*_notes(chosen, work.places, levels, share_sd_pct, seed), *gaps, *data_caveats.caveats),
        (*base.warnings, *warnings),
        net,
        sampler,
    )


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _number(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def _pair(load_level: object) -> tuple[float, float]:
    """NaN for what is neither a number nor two."""
    ends = list(load_level) if isinstance(load_level, tuple | list | np.ndarray) else [load_level] * 2
    return (_number(ends[0]), _number(ends[1])) if len(ends) == 2 else (math.nan, math.nan)


def _problems(net: Network, samples: int, seed: int, load_level: object, share_sd_pct: object) -> Iterator[str]:
    if not isinstance(net, Network):
        yield f"monte_carlo takes a Network, not {type(net).__name__}"
    elif not any(element.in_service for element in (*net.loads, *net.motors)):
        yield "the network has no load in service to vary"
    for name, value, least in (("samples", samples, 1), ("seed", seed, 0)):
        if not (_is_whole(value) and value >= least):
            yield f'"{name}" must be a whole number, {least} or more (it is {value!r:.60})'
    low, high = _pair(load_level)
    if not 0 <= low <= high < math.inf:
        yield f'"load_level" must be a factor of 0 or more, or the lowest and the highest (it is {load_level!r:.60})'
    if not 0 <= _number(share_sd_pct) <= 100:
        yield f'"share_sd_pct" must be a number from 0 to 100 (it is {share_sd_pct!r:.60})'


def _spread(vuf_pct: pd.DataFrame) -> pd.DataFrame:
    quantiles = vuf_pct.quantile(np.divide(_PERCENTILES, 100)).to_numpy()
    percentiles = {f"p{percentile}_pct": row for percentile, row in zip(_PERCENTILES, quantiles, strict=True)}
    return pd.DataFrame({"mean_pct": vuf_pct.mean(), **percentiles, "max_pct": vuf_pct.max()}, vuf_pct.columns)


def _breaches(limits: tuple[Limit, ...], places: Places, blocks: list[Block], samples: int) -> pd.DataFrame:
    under = np.array([places.under(limit) for limit in limits], bool).reshape(len(limits), len(places.names))
    limit_of, bus_of = np.nonzero(under)
    broken, unknown = (
        np.sum([getattr(block, name) for block in blocks], axis=0)[under] for name in ("breaches", "unknown")
    )
    low, high = _wilson_interval(broken + unknown, samples)
    columns = {
        "limit_pct": np.array([limit.max_pct for limit in limits])[limit_of],
        "chance_pct": 100 * (broken + unknown) / samples,
        "chance_low_pct": 100 * low,
        "chance_high_pct": 100 * high,
        "samples_in_breach": broken,
        "samples_unknown": unknown,
        "source": [limits[k].source for k in limit_of],
    }
    labels = [[limits[k].name for k in limit_of], places.names[bus_of]]
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(labels, names=["limit", "bus"]))


def _wilson_interval(hits: IntArray, samples: int) -> tuple[FloatArray, FloatArray]:
    """Unlike the normal interval, it does not shrink to nothing when no sample is in breach."""
    centre = hits + _Z_95**2 / 2
    half = _Z_95 * np.sqrt(hits * (1 - hits / samples) + _Z_95**2 / 4)
    low, high = (centre - half) / (samples + _Z_95**2), (centre + half) / (samples + _Z_95**2)
    return np.clip(low, 0, hits / samples), np.clip(high, hits / samples, 1)


def _notes(
    limits: tuple[Limit, ...], places: Places, levels: tuple[float, float], share_sd_pct: float, seed: int
) -> Iterator[str]:
    level = f"{levels[0]:g}" if levels[0] == levels[1] else f"{levels[0]:g} to {levels[1]:g}"
    yield (
        f"The load is {level} times its base value, and each leg varies with a standard deviation of "
        f"{share_sd_pct:g} % (seed {seed}). The results are only as good as these assumptions."
    )
    timed = [limit for limit in limits if limit.window_minutes or limit.percentile < 100]
    if names := [limit.name for limit in timed if places.under(limit).any()]:
        yield f"Samples have no time: each is set against the figure of {listed(names)}, with no window or percentile."
    if limits:
        yield from coverage_notes(limits, places)


def _warnings(blocks: list[Block], failed: list[int], samples: int) -> Iterator[str]:
    if failed:
        yield (
            f"{len(failed)} of {counted(samples, 'sample')} {'has' if len(failed) == 1 else 'have'} no solution, from "
            f"sample {failed[0]}. Such samples count as breaches, and are left out of the percentiles"
        )
    for warning in blocks[0].warnings:
        if len(having := np.flatnonzero(np.concatenate([block.warnings[warning] for block in blocks]))):
            yield f"in {len(having)} of {counted(samples, 'sample')}, from sample {having[0]}, {warning}"
