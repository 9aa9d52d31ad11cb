"""Unbalance through a profile."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pfcore.arrays import FloatArray
from pfcore.errors import InputError, listed
from pfcore.powerflow import bus_numbers
from pfcore.report import style
from pfcore.report.arguments import limit_lines, require
from pfcore.report.words import duration_of
from pfcore.results.profile_solution import ProfileSolution
from pfcore.studies.verdicts.named_limits import LimitChoice
from pfcore.tables import step_hours
from pfcore.worst import worst_first

_MAX_BUSES_IF_ALL, _WORST_BUSES = 12, 6
_MAX_POINTS, _MIN_CYCLES = 400, 20
_MAX_MARKED_STEPS = 30
_MAX_CASES_NAMED = 24
_STEP_LABELS = {"hour": "Time (h)", "minute": "Time (min)", "second": "Time (s)", "day": "Time (days)"}


def plot_vuf_against_time(
    result: ProfileSolution,
    *,
    buses: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    ax: Axes | None = None,
) -> Axes:
    """VUF at each step, for `buses` or else the worst few, with the limits. Long profiles show each stretch's peak.

    `result` comes from `solve_profile`, and `limits` is as for `assess`. It draws on `ax`, or else on a new figure, and
    returns the axes.

    Example: `plot_vuf_against_time(pf.solve_profile(net), buses=["H"])`
    """
    vuf_pct, which = chosen_buses(result, buses)
    index = vuf_pct.index
    stretch = _stretch(index)
    each = duration_of(index, stretch) or f"{stretch} steps"
    title = f"Unbalance through the profile{which}" + (f", highest in each {each}" if stretch > 1 else "")
    ax = style.labelled(ax, title, "", style.VUF_LABEL, result.network.notes)
    if vuf_pct.empty:
        return style.say_nothing_to_draw(ax, style.NO_UNBALANCE)
    times = step_axis(ax, index)
    shape: dict[str, Any] = {"marker": "o", "markersize": 3} if len(index) <= _MAX_MARKED_STEPS else {}
    entries = []
    for rank, (bus, values) in enumerate(vuf_pct.items()):
        peaks = np.fmax.reduceat(values.to_numpy(), np.arange(0, len(index), stretch))
        entries.append(
            (ax.plot(times[::stretch], peaks, **style.series_style(rank), **shape)[0], f"Bus {style.short(bus)}")
        )
    if result.failed:
        at = times[result.error_pu.isna().to_numpy()]
        entries.append((ax.plot(at, np.zeros(len(at)), "kx", clip_on=False)[0], "No solution"))
    return _finished(ax, entries, result, vuf_pct, limits)


def plot_duration_curve(
    result: ProfileSolution,
    *,
    buses: Iterable[str] | None = None,
    limits: LimitChoice | None = None,
    ax: Axes | None = None,
) -> Axes:
    """For how much of the profile each VUF is reached, for `buses` or else the worst few, with the limits.

    `result` comes from `solve_profile`, and `limits` is as for `assess`. It draws on `ax`, or else on a new figure, and
    returns the axes.

    Example: `plot_duration_curve(pf.solve_profile(net), buses=["H"])`
    """
    vuf_pct, which = chosen_buses(result, buses)
    share = "Share of the solved steps at or above this VUF (%)"
    ax = style.labelled(ax, f"Duration of unbalance{which}", share, style.VUF_LABEL, result.network.notes)
    if vuf_pct.empty:
        return style.say_nothing_to_draw(ax, style.NO_UNBALANCE)
    entries = []
    for rank, (bus, values) in enumerate(vuf_pct.items()):
        falling = np.sort(values.dropna().to_numpy())[::-1]
        shares = np.linspace(0, 100, len(falling) + 1)
        # Closest at the top, where the curve is steepest and matters most.
        drawn = np.unique(np.round(len(falling) * np.linspace(0, 1, _MAX_POINTS) ** 2).astype(int))
        drawn = drawn if len(falling) > 2 * _MAX_POINTS else np.arange(len(shares))
        (line,) = ax.plot(
            shares[drawn], np.r_[falling[0], falling][drawn], drawstyle="steps-pre", **style.series_style(rank)
        )
        entries.append((line, f"Bus {style.short(bus)}"))
    ax.set_xlim(0, 100)
    return _finished(ax, entries, result, vuf_pct, limits)


def step_axis(ax: Axes, index: pd.Index) -> FloatArray:
    """Label the x axis for these steps, and return where each lies on it."""
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=index.tz, minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        ax.set_xlabel(f"Time ({index.tz})" if index.tz else "Time")
        return np.asarray(dates.date2num((index.tz_convert(None) if index.tz else index).to_numpy()))
    if index.name == "case":
        named = np.arange(0, len(index), -(-len(index) // _MAX_CASES_NAMED))
        style.name_ticks(
            ax.xaxis, named, list(map(style.short, index[named])), rotation=30, horizontalalignment="right"
        )
        ax.set_xlabel("Case")
        return np.arange(len(index), dtype=float)
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 3, 5, 6, 10], integer=index.dtype.kind != "f"))
    ax.set_xlabel(_STEP_LABELS.get(index.name, str(index.name).capitalize()))
    return index.to_numpy(float)


def _stretch(index: pd.Index) -> int:
    """How many steps share a point: whole weeks or days where that can be, or their cycles would fill the axes."""
    if len(index) <= 2 * _MAX_POINTS:
        return 1
    least, hours = -(-len(index) // _MAX_POINTS), step_hours(index)
    for cycle_hours in (168, 24) if hours else ():
        if len(index) >= _MIN_CYCLES * (cycle := max(1, round(cycle_hours / (hours or 1)))):
            return -(-least // cycle) * cycle
    return least


def chosen_buses(result: ProfileSolution, buses: Iterable[str] | None) -> tuple[pd.DataFrame, str]:
    """The columns to draw, worst first, and words for the title if they are only some."""
    require(result, ProfileSolution)
    worst = worst_first(result.vuf_pct.max().dropna())
    if buses is None:
        if len(worst) <= _MAX_BUSES_IF_ALL:
            return result.vuf_pct[worst.index], ""
        return result.vuf_pct[worst.index[:_WORST_BUSES]], f" at the worst {_WORST_BUSES} buses"
    known = result.network.bus_names
    names = [known[number] for number in bus_numbers(result.network, buses)]
    if lacking := [name for name in names if name not in worst.index]:
        raise InputError(f"the result has no VUF at {listed(lacking)}: not kept, not supplied, or not of three phases")
    return result.vuf_pct[worst.index[worst.index.isin(names)]], ""


def _finished(
    ax: Axes, entries: list[Any], result: ProfileSolution, vuf_pct: pd.DataFrame, limits: LimitChoice | None
) -> Axes:
    entries = entries + limit_lines(ax, result.network, limits, vuf_pct.columns)
    style.from_zero(ax)
    style.legend(ax, entries)
    return ax
