"""Measured, modelled and calibrated unbalance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pfcore.report import style
from pfcore.report.arguments import require
from pfcore.report.profile_figures import step_axis
from pfcore.studies.diagnosis.result import Diagnosis

_MAX_METERS, _MAX_POINTS, _MIN_FOR_A_CURVE = 6, 500, 4
_SERIES: dict[str, tuple[str, dict[str, Any]]] = {
    "measured_pct": ("Measured", {"color": "#999999", "linewidth": 0.8}),
    "modelled_pct": ("Modelled", {"color": style.VERMILION, "linewidth": 1.0, "linestyle": "--"}),
    "calibrated_pct": ("Calibrated", {"color": style.BLUE, "linewidth": 1.0}),
}


def plot_diagnosis(diagnosis: Diagnosis, *, ax: Axes | None = None) -> Axes:
    """Measured, modelled and calibrated VUF at each meter, or at the six that the model fits worst.

    The calibrated curve includes the meter's own estimated error. Readings that the fit did not see are shaded.

    `diagnosis` comes from `diagnose`. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_diagnosis(pf.diagnose(net, "meters.csv"))`
    """
    require(diagnosis, Diagnosis)
    readings = diagnosis.readings
    title = "The meters against the model" + (": no explanation fits" if not diagnosis.fits else "")
    ax = style.labelled(ax, title, "", style.VUF_LABEL, diagnosis.network.notes)
    if readings.empty:
        return style.say_nothing_to_draw(ax, "No meter reads VUF or line voltages.")
    times = readings.index.unique(1)
    if len(times) < _MIN_FOR_A_CURVE:
        return _bars(ax, readings[list(_SERIES)].groupby(level=0, sort=False).mean())
    misfit = (readings["measured_pct"] - readings["modelled_pct"]).abs().groupby(level=0, sort=False).mean()
    buses = misfit.index[misfit.index.isin(misfit.nlargest(_MAX_METERS).index)]
    times = times if times.name == "case" else times.sort_values()
    stretch = -(-len(times) // _MAX_POINTS)
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.yaxis.labelpad = 26
    for row, bus in enumerate(buses):
        panel = ax.inset_axes((0, 1 - (row + 1) / len(buses), 1, 0.9 / len(buses)))
        at, own = step_axis(panel, times), readings.loc[bus].reindex(times)
        means = own[list(_SERIES)].groupby(np.arange(len(times)) // stretch).mean()
        entries: list[tuple[Any, str]] = [
            (panel.plot(at[::stretch], means[name], **look)[0], label) for name, (label, look) in _SERIES.items()
        ]
        if (held := np.flatnonzero(own["held_out"].eq(True))).size:
            entries.append((panel.axvspan(at[held[0]], at[held[-1]], color=style.PALE, alpha=0.3, lw=0), "Held out"))
        panel.set_ylim(0, max(1.3 * means.max(axis=None), style.MIN_SCALE_PCT))
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8, labelbottom=row == len(buses) - 1)
        panel.margins(x=0)
        style.as_typed([panel.text(0.01, 1, f"Bus {style.short(bus)}", transform=panel.transAxes, va="top", size=9)])
        if row < len(buses) - 1:
            panel.set_xlabel("")
            panel.xaxis.get_offset_text().set_visible(False)
    style.legend(ax, entries, title=f"Means of {stretch} readings" if stretch > 1 else None)
    return ax


def _bars(ax: Axes, means: pd.DataFrame) -> Axes:
    places = np.arange(len(means))
    entries = [
        (ax.bar(places + 0.27 * (rank - 1), means[name], 0.27, color=look["color"]), label)
        for rank, (name, (label, look)) in enumerate(_SERIES.items())
    ]
    style.name_ticks(ax.xaxis, places, [style.short(bus) for bus in means.index])
    ax.set_xlabel("Meter")
    style.legend(ax, entries)
    return ax
