"""What a remedy achieves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pfcore.errors import counted
from pfcore.report import style
from pfcore.report.arguments import limit_lines, require
from pfcore.report.labels import Label, place_labels
from pfcore.studies.rephasing.result import Rephasing
from pfcore.studies.verdicts import LimitChoice
from pfcore.worst import worst_first

_MAX_BUSES = 12


def plot_before_and_after(rephasing: Rephasing, *, limits: LimitChoice | None = None, ax: Axes | None = None) -> Axes:
    """The highest VUF at each bus, or at the worst few, as built and with the changes.

    `rephasing` comes from `rephase`, and `limits` is as for `assess`. It draws on `ax`, or else on a new figure, and
    returns the axes.

    Example: `plot_before_and_after(pf.rephase(net), limits=1.0)`
    """
    require(rephasing, Rephasing)
    return draw_before_and_after(rephasing.vuf_pct, rephasing, limits=limits, ax=ax)


def draw_before_and_after(
    table: pd.DataFrame, rephasing: Rephasing, *, limits: LimitChoice | None, ax: Axes | None
) -> Axes:
    net = rephasing.built
    shown = worst_first(table, "before_pct")
    if len(table) > _MAX_BUSES:
        worst = [*shown.index[: _MAX_BUSES * 2 // 3], *worst_first(table, "after_pct").index[: _MAX_BUSES // 3]]
        shown = shown[shown.index.isin(worst)]
    title = f"Before and after {counted(len(rephasing.changes), 'change')}" + (
        ", at the worst buses" if len(shown) < len(table) else ""
    )
    ax = style.labelled(ax, title, "Bus", "Highest VUF (%)", net.notes)
    at, is_long = np.arange(len(shown)), max(map(len, shown.index)) > 5
    before = ax.bar(at - 0.2, shown["before_pct"], 0.4, color=style.VERMILION)
    after = ax.bar(at + 0.2, shown["after_pct"], 0.4, color=style.BLUE, hatch="//", edgecolor="white", linewidth=0)
    style.name_ticks(
        ax.xaxis,
        at,
        list(map(style.short, shown.index)),
        rotation=30 * is_long,
        horizontalalignment="right" if is_long else "center",
    )
    ax.grid(False, axis="x")
    lines = limit_lines(ax, net, rephasing.limit_pct if limits is None else limits, shown.index)
    style.from_zero(ax)
    style.legend(ax, [(before, "As built"), (after, "After"), *lines])
    return ax


def plot_trade_off(rephasing: Rephasing, *, limits: LimitChoice | None = None, ax: Axes | None = None) -> Axes:
    """The lowest worst VUF for each number of changes allowed.

    `rephasing` comes from `rephase`, and `limits` is as for `assess`. It draws on `ax`, or else on a new figure, and
    returns the axes.

    Example: `plot_trade_off(pf.rephase(net), limits=1.0)`
    """
    require(rephasing, Rephasing)
    table, net = rephasing.trade_off, rephasing.built
    ax = style.labelled(ax, "What each further change buys", "Changes allowed", "Worst VUF (%)", net.notes)
    values, entries = table["worst_vuf_pct"], []
    ax.plot(values, color=style.BLUE)
    for is_proven, face, label in (
        (True, style.BLUE, "No plan of this size is better"),
        (False, "white", "Best found"),
    ):
        if len(own := values[table["proven"] == is_proven]):
            entries.append((ax.plot(own, "o", color=style.BLUE, markerfacecolor=face)[0], label))
    ring: dict[str, Any] = {
        "marker": "o",
        "markersize": 13,
        "color": style.VERMILION,
        "markerfacecolor": "none",
        "linestyle": "",
    }
    ax.plot(len(rephasing.changes), rephasing.after_pct, **ring)
    entries.append((Line2D([], [], **ring), "The plan"))
    ax.set_xticks(values.index)
    lines = limit_lines(ax, net, rephasing.limit_pct if limits is None else limits, rephasing.vuf_pct.index)
    style.from_zero(ax)
    style.legend(ax, entries + lines)
    points = values.index.to_numpy() + 1j * values.to_numpy()
    limits_pct = (line.get_ydata()[0] for line, _ in lines)
    curves = [np.c_[points.real, points.imag], *(np.c_[ax.get_xlim(), [each] * 2] for each in limits_pct)]
    place_labels(ax, (Label(f"{point.imag:.2f}", [point], 9) for point in points), points, curves)
    return ax
