"""The network as a map, and its voltages against distance."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError
from pfcore.phase_names import spelt
from pfcore.report import style
from pfcore.report.arguments import attributed_bus, require
from pfcore.report.labels import Label, place_labels
from pfcore.report.layout import Graph, conducts, distances_km, graph_of, positions
from pfcore.report.words import cause_words
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.studies.attribution.result import REMAINDER, Attribution
from pfcore.studies.verdicts import FAIL, Verdict, is_broken

_MAX_BUSES_NAMED = 45
_MAX_CAUSES_NAMED, _MIN_NAMED_PCT = 5, 0.005
_CONTRIBUTIONS = LinearSegmentedColormap.from_list("contributions", [style.BLUE, style.PALE, style.VERMILION])
_ALONG_A_LINE = (0.5, 0.35, 0.65, 0.25, 0.75)
_BOX = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": style.PALE, "linewidth": 0.5}


def plot_network(
    result: Solution | ProfileSolution,
    *,
    attribution: Attribution | None = None,
    bus: str | None = None,
    verdict: Verdict | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Buses coloured by their highest VUF and, with an `attribution`, lines by what they add at `bus` or the worst.

    With a `verdict`, a triangle marks each bus that is over its own limit.

    `result` comes from `solve` or `solve_profile`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_network(pf.solve(net), attribution=pf.attribute(net))`
    """
    require(result, Solution, ProfileSolution)
    net, graph = result.network, graph_of(result.network)
    vuf_pct = result.buses["vuf_pct"] if isinstance(result, Solution) else result.vuf_pct.max()
    title = "Unbalance at each bus" if isinstance(result, Solution) else "Highest unbalance at each bus"
    causes = pd.DataFrame({"cause": [], "added": []})
    if attribution is None and bus is not None:
        raise InputError('"bus" picks where an attribution is shown, so it needs "attribution"')
    if attribution is not None:
        bus = attributed_bus(attribution, bus)
        if len(causes := _causes_on_edges(attribution, bus, graph)):
            title += f", and what each line adds at bus {style.short(bus)}"
    ax = style.labelled(ax, title, "", "", net.notes)
    points = positions(net, graph)
    starts, ends = _side_by_side(graph, points)
    segments, few = _segments(starts, ends), len(points) <= _MAX_BUSES_NAMED
    added = causes["added"].groupby(level=0).sum().reindex(range(len(segments))).to_numpy(float)
    _draw_elements(ax, graph, segments, added, bus, few=few)
    bus_labels = _draw_buses(ax, graph, points, vuf_pct.reindex(graph.buses.names).to_numpy(float), verdict)
    # A lateral or a bank is named once, since the figure is for all of it.
    named = causes.drop_duplicates("cause").sort_values("added", key=abs, ascending=False, kind="stable")
    labels = []
    for _, cause, value in named[named["added"].abs() >= _MIN_NAMED_PCT].head(_MAX_CAUSES_NAMED * few).itertuples():
        name = cause_words(cause).removeprefix("line ").removeprefix("transformer ")
        edges = causes.index[causes["cause"] == cause]
        places = [starts[edge] + share * (ends[edge] - starts[edge]) for share in _ALONG_A_LINE for edge in edges]
        labels.append(Label(f"{style.short(name)} {value:+.2f}", places, 0, {"fontsize": 8, "bbox": _BOX}))
    ax.margins(0.12)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    place_labels(ax, [*labels, *bus_labels], points, segments if few else ())
    return ax


def _causes_on_edges(attribution: Attribution, bus: str, graph: Graph) -> pd.DataFrame:
    """By the number of the edge: each cause that its element belongs to, and what that cause adds."""
    added = attribution.ranking(bus)["projection_pct"].drop(REMAINDER, errors="ignore")
    edges = defaultdict(list)
    for edge, element in enumerate(graph.elements):
        edges[element.reference].append(edge)
    rows = [
        (edge, cause, value)
        for cause, value in added[added.abs() > style.NEGLIGIBLE_PCT].items()
        for element in attribution.elements(cause)
        for edge in edges[element]
    ]
    return pd.DataFrame(rows, columns=["edge", "cause", "added"]).set_index("edge")


def plot_phase_voltages(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """Each phase's voltage against the distance along the lines. Levels with no three-phase bus are left out.

    `solution` comes from `solve`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_phase_voltages(pf.solve(net))`
    """
    require(solution, Solution)
    x_label = "Distance from the supply along the lines (km)"
    ax = style.labelled(ax, "Phase voltages against distance", x_label, "Phase voltage (pu)", solution.network.notes)
    graph, buses = graph_of(solution.network), solution.buses
    distance_km = distances_km(graph)
    # The two halves of a split-phase service are on nodes 1 and 2, but are not phases a and b.
    levels = buses["kv"][buses["v1_pu"].notna()]
    shown = np.isfinite(distance_km) & (buses["kv"].isin(levels).to_numpy() | levels.empty)
    closed = np.array([conducts(element) for element in graph.elements], bool)
    few = shown.sum() <= _MAX_BUSES_NAMED
    entries, dots, curves = [], [], []
    for phase, colour, dashes, marker in zip("abc", style.PHASE_COLOURS, ("-", "--", ":"), "os^", strict=True):
        v_pu = np.where(shown, buses[f"v{phase}_pu"].to_numpy(), np.nan)
        points = np.where(np.isnan(v_pu), np.nan, np.where(shown, distance_km, 0) + 1j * v_pu)
        segments = _segments(points[graph.starts[closed]], points[graph.ends[closed]])
        look: dict[str, Any] = {"color": colour, "linestyle": dashes if few else "-", "linewidth": 1.3 if few else 0.8}
        drawn = list(segments[~np.isnan(segments).any(axis=(1, 2))])
        ax.add_collection(LineCollection(drawn, **look))
        every = 1 if few else max(1, int(shown.sum()) // 60)
        at = points[~np.isnan(points)][::every]
        ax.plot(at.real, at.imag, marker, color=colour, markersize=4 if few else 3)
        entries.append(
            (Line2D([], [], marker=marker, markersize=4, **look), spelt(phase, solution.network.phase_names))
        )
        dots.append(at)
        curves += drawn
    style.legend(ax, entries, title="Phase")
    ax.margins(y=0.1)
    if few:
        tops = distance_km + 1j * buses[["va_pu", "vb_pu", "vc_pu"]].max(axis=1).to_numpy()
        named = np.flatnonzero(shown & np.isfinite(tops))
        labels = (Label(style.short(graph.buses.names[number]), [tops[number]], 6) for number in named)
        place_labels(ax, labels, np.concatenate(dots), curves)
    return ax


def _segments(starts: ComplexArray, ends: ComplexArray) -> FloatArray:
    both = np.stack([starts, ends], axis=1)
    return np.stack([both.real, both.imag], axis=2)


def _draw_elements(
    ax: Axes, graph: Graph, segments: FloatArray, added: FloatArray, bus: str | None, *, few: bool
) -> None:
    is_open = np.array([not conducts(element) for element in graph.elements], bool)
    thin, thickening = (1.2, 5) if few else (0.7, 2.5)
    for chosen, dashes in ((np.isnan(added) & ~is_open, "-"), (np.isnan(added) & is_open, ":")):
        plain = LineCollection(list(segments[chosen]), color=style.PALE, linewidth=thin, linestyle=dashes, zorder=1)
        ax.add_collection(plain)
    if np.isnan(added).all():
        return
    order = np.argsort(np.abs(added))[: np.count_nonzero(~np.isnan(added))]
    largest = max(abs(added[order[-1]]), style.MIN_SCALE_PCT)
    lines = LineCollection(
        list(segments[order]),
        array=added[order],
        cmap=_CONTRIBUTIONS,
        norm=Normalize(-largest, largest),
        linewidths=thin + thickening * np.abs(added[order]) / largest,
        capstyle="round",
        zorder=2,
    )
    ax.add_collection(lines)
    _colour_bar(ax, lines, f"Lines: added to VUF at {style.short(bus)} \n(percentage points)")


def _side_by_side(graph: Graph, points: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The ends of each edge, moved aside where several lines join the same buses."""
    low, high = np.minimum(graph.starts, graph.ends), np.maximum(graph.starts, graph.ends)
    pairs = pd.DataFrame({"low": low, "high": high}).groupby(["low", "high"])
    place = (pairs.cumcount() - pairs.cumcount(ascending=False)).to_numpy() / 2
    aside = 0.08j * place * (points[high] - points[low])
    return points[graph.starts] + aside, points[graph.ends] + aside


def _draw_buses(
    ax: Axes, graph: Graph, points: ComplexArray, vuf_pct: FloatArray, verdict: Verdict | None
) -> list[Label]:
    """Returns their names, or on a large network that of the worst."""
    few, known = len(points) <= _MAX_BUSES_NAMED, ~np.isnan(vuf_pct)
    size = min(130, 2200 / max(1, len(points))) if few else float(np.clip(1500 / max(1, known.sum()), 6, 40))
    order = np.argsort(vuf_pct)[: known.sum()]
    key = {}
    if few and not known.all():
        hollow = ax.scatter(points.real[~known], points.imag[~known], 40, "white", edgecolors=style.GREY, zorder=3)
        key["No VUF: not three live phases, or not studied"] = hollow
    if known.any():
        dots = ax.scatter(
            points.real[order],
            points.imag[order],
            size,
            vuf_pct[order],
            cmap="viridis_r",
            norm=Normalize(0, max(vuf_pct[order[-1]], style.MIN_SCALE_PCT)),
            edgecolors="black" if few else "none",
            linewidths=0.5,
            zorder=3,
        )
        _colour_bar(ax, dots, "Buses: VUF (%)")
    if verdict is not None and is_broken(verdict):
        over = points[
            [graph.buses[name] for name in verdict.table.index[verdict.table["verdict"] == FAIL].unique("bus")]
        ]
        look: dict[str, Any] = {
            "marker": "^",
            "edgecolors": style.VERMILION,
            "linewidths": 1.5 if few else 0.6,
            "zorder": 4,
        }
        key["Over its limit"] = ax.scatter(over.real, over.imag, 4 * size, "none", **look)
    supplies = points[graph.supplies]
    ring = ax.scatter(supplies.real, supplies.imag, max(2.2 * size, 90), "none", marker="s", edgecolors="k", zorder=4)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": 3, "borderaxespad": 0}
    ax.legend([ring, *key.values()], ["Supply", *key], frameon=False, fontsize=8, markerscale=0.6, **place)
    labels = []
    for number in [*order[::-1], *np.flatnonzero(~known)] if few else order[-1:]:
        text = style.short(graph.buses.names[number]) + (f": {vuf_pct[number]:.2f} %" if known[number] else "")
        pointer = {"arrowprops": {"arrowstyle": "-", "linewidth": 0.8}, "bbox": _BOX}
        labels.append(Label(text, [points[number]], 10) if few else Label(text, [points[number]], 45, pointer))
    return labels


def _colour_bar(ax: Axes, drawn: Any, label: str) -> None:
    bar = ax.figure.colorbar(drawn, ax=ax, shrink=0.8, aspect=30, fraction=0.04, pad=0.02)
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    style.as_typed([bar.ax.yaxis.label])
