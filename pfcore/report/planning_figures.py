"""Figures of compensators, transposition structures, headroom and emission limits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pfcore.phase_names import spelt
from pfcore.report import style
from pfcore.report.arguments import limit_lines, require
from pfcore.studies.planning.allocation import Allocation
from pfcore.studies.planning.bounds import shares_by_bus
from pfcore.studies.planning.compensation import Compensation
from pfcore.studies.planning.headroom import Headroom
from pfcore.studies.planning.transposition import Transposition
from pfcore.worst import worst_first

_MAX_BUSES = 14
_HATCHES = ("", "//", "..")


def plot_compensation(compensation: Compensation, *, ax: Axes | None = None) -> Axes:
    """The highest VUF at each bus, or at the worst few, as built and with the devices.

    `compensation` comes from `compensate`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_compensation(pf.compensate(net, limit_pct=1.0))`
    """
    require(compensation, Compensation)
    table, conditions = compensation.vuf_pct, compensation.search.conditions
    sites = compensation.table.groupby("bus", sort=False)["size_mva"].sum()
    work = ", ".join(f"{mva:.3g} MVA at {style.short(bus)}" for bus, mva in sites.items())
    work = work if len(sites) < 3 else f"{compensation.size_mva:.3g} MVA at {len(sites)} sites"
    title = (f"With {work}" if work else "No device") + (", outages included" if conditions.outages else "")
    ax = style.labelled(ax, title, "Bus", "Highest VUF (%)", conditions.net.notes)
    shares = np.maximum(
        *(shares_by_bus(each, conditions.states) for each in (conditions.built, compensation.plan.trial))
    )
    shares = shares.max(axis=0)[conditions.places.names.get_indexer(table.index)]
    shown = worst_first(worst_first(table, shares).head(_MAX_BUSES), "before_pct")
    bars = _bars(ax, shown.set_axis(["As built", "With the devices"], axis=1))
    lines = limit_lines(ax, conditions.net, conditions.limits, shown.index)
    style.from_zero(ax)
    style.legend(ax, [*bars, *lines])
    return ax


def plot_transposition(transposition: Transposition, *, ax: Axes | None = None) -> Axes:
    """The worst VUF against the position of a structure along the route. The dots are from full power flows.

    `transposition` comes from `transpose`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_transposition(pf.transpose(net, "AF", max_structures=1))`
    """
    require(transposition, Transposition)
    route, table, conditions = transposition.route, transposition.by_position, transposition.search.conditions
    title = f"Where a structure should stand, from {style.short(route.buses[0])} to {style.short(route.buses[-1])}"
    ax = style.labelled(ax, title, "Position along the route (km)", "Worst VUF (%)", conditions.net.notes)
    labels = {
        "structure_1_pct": "This plan, with its\nfirst structure moved",
        "structure_2_pct": "This plan, with its\nsecond structure moved",
        "one_structure_pct": "One structure, with the\nbest orders at each place",
    }
    entries: list[tuple[Any, str]] = []
    marker: dict[str, Any] = {"marker": "."} if len(table) < 60 else {}
    for rank, (column, label) in enumerate(labels.items()):
        if column in table:
            entries.append((ax.plot(table[column], **style.series_style(rank), **marker)[0], label))
    if len(km := transposition.structures["route_km"]):
        dots = ax.plot(km, [transposition.after_pct] * len(km), "o", color="black", zorder=3, clip_on=False)
        entries.append((dots[0], f"The plan, {transposition.after_pct:.3f} %"))
    elif len(transposition.reconnected):
        level = ax.axhline(transposition.after_pct, color=style.BLUE)
        entries.append((level, f"The plan, without a\nstructure, {transposition.after_pct:.3f} %"))
    as_built = ax.axhline(transposition.before_pct, color=style.GREY, linestyle=":")
    entries.append((as_built, f"As built, {transposition.before_pct:.3f} %"))
    tees = [ax.axvline(km, color=style.PALE, linewidth=1) for km in route.bus_km[1:-1]]
    entries += [(tee, "Tee") for tee in tees[:1]]
    entries += limit_lines(ax, conditions.net, conditions.limits, [transposition.vuf_pct["after_pct"].idxmax()])
    style.from_zero(ax)
    ax.set_xlim(0, route.length_km)
    style.legend(ax, entries)
    return ax


def plot_headroom(headroom: Headroom, *, ax: Axes | None = None) -> Axes:
    """The MVA that each connection may draw, at each bus or at those with the least.

    `headroom` comes from `pfcore.headroom`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_headroom(pf.headroom(net, limit_pct=2))`
    """
    require(headroom, Headroom)
    net, table = headroom.shared.conditions.net, headroom.table
    shown = worst_first(table, -table["least_mva"]).head(_MAX_BUSES).filter(like="_mva").drop(columns="least_mva")
    title = "What a new connection may draw" + (", at the buses with the least" if len(shown) < len(table) else "")
    ax = style.labelled(ax, title, "Bus", "Headroom (MVA)", net.notes)
    shown = shown.where(np.isfinite(shown))
    if not (shown > 0).any(axis=None):
        reason = (
            "No headroom: the network does not pass as it is." if (shown == 0).any(axis=None) else "No limit binds."
        )
        return style.say_nothing_to_draw(ax, reason)
    names = [str(column).removesuffix("_mva") for column in shown.columns]
    labels = [f"On {spelt(name, net.phase_names)}" if len(name) < 3 else name.capitalize() for name in names]
    style.legend(ax, _bars(ax, shown.set_axis(labels, axis=1)))
    if shown.max(axis=None) > 100 * shown[shown > 0].min(axis=None):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def plot_allocation(allocation: Allocation, *, ax: Axes | None = None) -> Axes:
    """At each bus, or at the worst few: what the lines cause, and the totals with every load at its limit.

    `allocation` comes from `allocate`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_allocation(pf.allocate(net, planning_level_pct=1.4, upstream_pct=0.8))`
    """
    require(allocation, Allocation)
    table = allocation.buses
    shown = worst_first(table, table["total_pct"] / table["planning_level_pct"]).head(_MAX_BUSES)
    ax = style.labelled(ax, "With every load at its emission limit", "Bus", "VUF (%)", allocation.network.notes)
    labels = {"total_pct": "Total, by the rule", "scaled_total_pct": "Total, scaled limits", "lines_pct": "Lines alone"}
    bars = _bars(ax, shown[list(labels)].rename(columns=labels))
    at = np.arange(len(shown))
    level = ax.hlines(shown["planning_level_pct"], at - 0.5, at + 0.5, color="black", linewidth=1.2)
    style.from_zero(ax)
    style.legend(ax, [*bars, (level, "Planning level")])
    return ax


def _bars(ax: Axes, table: pd.DataFrame) -> list[tuple[Any, str]]:
    """A group for each row, and in it a bar for each column. Returns the entries for the legend."""
    at, width, entries = np.arange(len(table)), 0.8 / len(table.columns), list[tuple[Any, str]]()
    for k, (label, values) in enumerate(table.items()):
        look: dict[str, Any] = {"color": style.PHASE_COLOURS[k], "hatch": _HATCHES[k], "edgecolor": "white"}
        entries.append((ax.bar(at - 0.4 + (k + 0.5) * width, values, width, linewidth=0, **look), str(label)))
    is_long = sum(map(len, table.index)) > 50
    turned: dict[str, Any] = {"rotation": 40, "horizontalalignment": "right"} if is_long else {}
    style.name_ticks(ax.xaxis, at, list(map(style.short, table.index)), **turned)
    ax.grid(False, axis="x")
    return entries
