"""What causes the unbalance."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pfcore.errors import InputError, listed
from pfcore.network.names import Directory, as_names
from pfcore.report import style
from pfcore.report.arguments import attributed_bus, require
from pfcore.report.profile_figures import step_axis
from pfcore.report.words import capital, cause_words
from pfcore.studies.attribution.result import Attribution
from pfcore.studies.standalone_lines import Standalone
from pfcore.worst import worst_first

_MAX_BARS, _MAX_ARROWS, _MAX_CURVES, _MAX_LINES = 14, 10, 6, 10
_POINTS_LABEL = "Added to VUF (percentage points)"
_BALANCED = "There is no unbalance here."


def plot_contributions(attribution: Attribution, *, bus: str | None = None, ax: Axes | None = None) -> Axes:
    """Signed bars for the largest causes at `bus`, or at the worst.

    `attribution` comes from `attribute`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_contributions(pf.attribute(net), bus="H")`
    """
    bus = attributed_bus(attribution, bus)
    title = f"What makes the VUF of {attribution.vuf_pct[bus]:.2f} % at bus {style.short(bus)}"
    ax = style.labelled(ax, title, _POINTS_LABEL, "", attribution.network.notes)
    if (added := _largest(attribution.ranking(bus)["projection_pct"].dropna(), _MAX_BARS)).empty:
        return style.say_nothing_to_draw(ax, _BALANCED)
    is_rest = ~added.index.isin(attribution.contributions.index)
    colours = np.select([is_rest, added > 0], [style.PALE, style.VERMILION], style.BLUE)
    bars = ax.barh(np.arange(len(added)), added, 0.7, color=colours)
    ax.bar_label(bars, [f"{value:+.3f}" for value in added], padding=3, fontsize=8)
    style.name_ticks(ax.yaxis, np.arange(len(added)), [_label(cause) for cause in added.index], fontsize=9)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.12)
    ax.set_ylim(max(len(added), _MAX_BARS // 2) - 0.4, -0.6)
    ax.grid(False, axis="y")
    return ax


def plot_phasors(attribution: Attribution, *, bus: str | None = None, ax: Axes | None = None) -> Axes:
    """The causes at `bus`, or at the worst, head to tail, turned so that their sum lies along the x axis.

    `attribution` comes from `attribute`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_phasors(pf.attribute(net), bus="H")`
    """
    bus = attributed_bus(attribution, bus)
    labels = "Along the total (% of V1)", "Across the total (% of V1)"
    ax = style.labelled(ax, f"The causes at bus {style.short(bus)}, head to tail", *labels, attribution.network.notes)
    phasors, ranked = attribution.contributions[bus], attribution.ranking(bus).index
    if phasors.abs().max() < style.NEGLIGIBLE_PCT:
        return style.say_nothing_to_draw(ax, _BALANCED)
    parts = _largest(phasors[ranked] * np.exp(-1j * np.angle(phasors.sum())), _MAX_ARROWS)
    heads, entries = np.concatenate([[0], parts.cumsum()]), []
    for rank, (cause, tail, head) in enumerate(zip(parts.index, heads, heads[1:], strict=False)):
        look = style.series_style(rank)
        (line,) = ax.plot([tail.real, head.real], [tail.imag, head.imag], linewidth=1.8, **look)
        tip = {"arrowstyle": "-|>", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
        start = head - 0.02 * (head - tail)
        ax.annotate("", (head.real, head.imag), (start.real, start.imag), arrowprops=tip)
        entries.append((line, _label(cause)))
    (total,) = ax.plot([0, heads[-1].real], [0, 0], "o-", color="black", linewidth=1, markersize=4, zorder=1.9)
    style.legend(ax, [*entries, (total, f"Total, {abs(heads[-1]):.2f} %")])
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def plot_contributions_against_time(
    history: pd.DataFrame, *, title: str = "What each cause adds, step by step", ax: Axes | None = None
) -> Axes:
    """The largest causes in a table from `Attribution.history`.

    `history` is that table, and `title` heads the figure. It draws on `ax`, or else on a new figure, and returns the
    axes.

    Example: `plot_contributions_against_time(pf.attribute(net, profile=net.profile).history("H"))`
    """
    require(history, pd.DataFrame)
    ax = style.labelled(ax, title, "", _POINTS_LABEL)
    sizes = history.abs().max()
    if (shown := sizes[sizes > style.NEGLIGIBLE_PCT].nlargest(_MAX_CURVES).index).empty:
        return style.say_nothing_to_draw(ax, _BALANCED)
    times = step_axis(ax, history.index)
    curves = (ax.plot(times, history[cause], **style.series_style(rank))[0] for rank, cause in enumerate(shown))
    style.legend(ax, zip(curves, map(_label, shown), strict=True))
    ax.axhline(0, color="black", linewidth=0.8)
    return ax


def plot_vuf_against_loading(test: Standalone, *, lines: Iterable[str] | None = None, ax: Axes | None = None) -> Axes:
    """The stand-alone test of `lines`, or of the worst few, each with a dot at its loading in the network.

    `test` comes from `standalone`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_vuf_against_loading(pf.standalone(net), lines=["AF"])`
    """
    require(test, Standalone)
    labels = "Line current (% of rating)", "VUF at the load (%)"
    ax = style.labelled(ax, "Each line alone, with a balanced supply and load", *labels, test.network.notes)
    names = worst_first(test.operating["vuf_pct"]).index[:_MAX_LINES]
    if lines is not None:
        names = pd.Index(
            [
                test.network.record_at(line).name
                for line in Directory(test.network).find_elements(as_names(lines, "lines"), "line")
            ]
        )
        if len(lacking := names.difference(test.operating.index)):
            raise InputError(f"the test does not cover {listed(lacking)}")
    if names.empty:
        return style.say_nothing_to_draw(ax, "No line has three phases and a rating.")
    entries = []
    for rank, name in enumerate(worst_first(test.vuf_pct[names].max()).index):
        # The circuits of one tower often coincide, and dashes show only on top.
        look = style.series_style(rank)
        look["zorder"] = 2
        entries.append((ax.plot(test.vuf_pct[name].sort_index(), **look)[0], style.short(name)))
        ax.plot(
            *test.operating.loc[name, ["loading_pct", "vuf_pct"]],
            "o",
            color=look["color"],
            markeredgecolor="k",
            zorder=3,
        )
    dot = Line2D([], [], marker="o", linestyle="", color="white", markeredgecolor="k")
    style.legend(ax, [*entries, (dot, "At its loading\nin the network")], title="Line")
    style.from_zero(ax)
    ax.set_xlim(left=0)
    return ax


def _largest(values: pd.Series, most: int) -> pd.Series:
    """In their order, with the rest added up at the end."""
    if len(values) <= most:
        return values
    kept = values.index.isin(values.abs().nlargest(most - 1).index)
    return pd.concat([values[kept], pd.Series({f"{(~kept).sum():,} others": values[~kept].sum()})])


def _label(cause: str) -> str:
    return style.short(capital(cause_words(cause)))
