"""A long profile at a glance: the days along one axis, and the time of day along the other."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from pfcore.errors import InputError
from pfcore.report import style
from pfcore.report.arguments import limit_lines, require
from pfcore.report.profile_figures import chosen_buses
from pfcore.results.profile_solution import ProfileSolution
from pfcore.studies.verdicts.named_limits import LimitChoice
from pfcore.tables import step_hours

MIN_DAYS = 7
_MAX_DAYS, _MAX_ROWS = 4000, 96


def days_in(index: pd.Index) -> float:
    """0 where the steps have no times of day."""
    hours = step_hours(index)
    return len(index) * hours / 24 if hours and hours <= 12 else 0.0


def plot_calendar(
    result: ProfileSolution, *, bus: str | None = None, limits: LimitChoice | None = None, ax: Axes | None = None
) -> Axes:
    """A heat map of the VUF at `bus`, or at the worst, by day and time of day. Values over the limit are red.

    `result` comes from `solve_profile` with dated steps, and `limits` is as for `assess`. It draws on `ax`, or else on
    a new figure, and returns the axes.

    Example: `plot_calendar(pf.solve_profile(net, "year.csv"), bus="H")`
    """
    require(result, ProfileSolution)
    vuf_pct = chosen_buses(result, None if bus is None else [bus])[0].iloc[:, :1]
    index = vuf_pct.index
    if not days_in(index):
        raise InputError("a calendar needs a profile whose steps are times, and shorter than a day")
    name = f" at bus {style.short(vuf_pct.columns[0])}" if vuf_pct.shape[1] else ""
    ax = style.labelled(ax, f"Unbalance{name}, by day and time of day", "Day", "Time of day (h)", result.network.notes)
    if vuf_pct.empty:
        return style.say_nothing_to_draw(ax, style.NO_UNBALANCE)
    is_dated = isinstance(index, pd.DatetimeIndex)
    per_day = min(_MAX_ROWS, max(2, round(24 / (step_hours(index) or 1))))
    if is_dated:
        days = np.asarray(dates.date2num(index.tz_localize(None).to_numpy()))
    else:
        days = index.to_numpy(float) * days_in(index) / len(index) / np.median(np.diff(index.to_numpy(float)))
    slots = np.floor(days * per_day + 1e-4).astype(np.int64)
    first, columns = slots.min() // per_day, slots.max() // per_day - slots.min() // per_day + 1
    together = -(-columns // _MAX_DAYS)
    grid = np.full((per_day, -(-columns // together)), np.nan)
    np.fmax.at(grid, (slots % per_day, (slots // per_day - first) // together), vuf_pct.iloc[:, 0].to_numpy())

    lines = limit_lines(ax, result.network, limits, vuf_pct.columns)
    limit_pct = min((line.get_ydata()[0] for line, _ in lines), default=np.inf)
    for line, _ in lines:
        line.remove()
    top = max(float(np.nanmax(grid)), style.MIN_SCALE_PCT, limit_pct if lines else 0)
    image = ax.imshow(
        grid,
        cmap=_colours(min(1.0, limit_pct / top)),
        norm=Normalize(0, top),
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(first, first + columns, 0, 24),
    )
    ax.grid(False)
    ax.set(yticks=range(0, 25, 6), ylim=(0, 24), facecolor="black")
    if is_dated:
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=13))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    bar = ax.figure.colorbar(image, ax=ax, aspect=30, fraction=0.04, pad=0.02)
    bar.set_label("VUF (%)" + (f"; red is over the limit of {limit_pct:g} %" if limit_pct < top else ""), fontsize=9)
    return ax


def _colours(limit_at: float) -> LinearSegmentedColormap:
    """Pale blues up to the limit, then dark reds: the step in lightness shows in grey too."""
    within = [(0.0, "#FFFFFF"), (limit_at, style.SKY if limit_at < 1 else style.BLUE)]
    over = [(limit_at, style.VERMILION), (1.0, "#4A0D00")] if limit_at < 1 else []
    return LinearSegmentedColormap.from_list("calendar", within + over, N=1024)
