"""Figures for the studies of a single line. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pfcore.lines.along import VoltageAlongLine
from pfcore.lines.poles import Pole
from pfcore.report.arguments import require
from pfcore.report.style import BLUE, GREEN, GREY, VERMILION, labelled, legend


def plot_transfer_capacity(table: pd.DataFrame, *, title: str = "Transfer capacity", ax: Axes | None = None) -> Axes:
    """Capacity against length, from the table of `transfer_capacity`.

    `table` is that table, and `title` heads the figure. It draws on `ax`, or else on a new figure, and returns the
    axes.

    Example: `plot_transfer_capacity(lines.transfer_capacity(line, range(1, 51), rated_kv=35, drop_pct=8,
    power_factor=1))`
    """
    require(table, pd.DataFrame)
    ax = labelled(ax, title, "Length (km)", "Power at the supply end (MVA)")
    table = table.sort_index()
    marker = "o" if len(table) < 20 else None
    if table["thermal_mva"].notna().any():
        ax.plot(table["thermal_mva"], color=GREY, linestyle=":", label="Thermal limit")
    ax.plot(table["transposed_capacity_mva"], color=BLUE, linestyle="--", marker=marker, label="Transposed")
    ax.plot(table["capacity_mva"], color=VERMILION, marker=marker, label="As built, worst phase")
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.legend()
    return ax


def plot_voltage_along_line(
    result: VoltageAlongLine, *, title: str = "Voltage along the line", ax: Axes | None = None
) -> Axes:
    """Voltage against distance, as a phasor's magnitude and by the hand formula, with the lowest point marked.

    `result` comes from `lines.voltage_along_line`, and `title` heads the figure. It draws on `ax`, or else on a new
    figure, and returns the axes.

    Example: `plot_voltage_along_line(lines.voltage_along_line(0.4 + 0.4j, 10, loads, supply_kv=11))`
    """
    require(result, VoltageAlongLine)
    ax = labelled(ax, title, "Distance from the supply (km)", "Voltage (kV)")
    ax.plot(result.table["v_kv"], color=BLUE, label="Phasor")
    ax.plot(result.table["linear_v_kv"], color=VERMILION, linestyle="--", label="Linear approximation")
    lowest = f"Lowest: {result.lowest_kv:.5g} kV at {result.lowest_at_km:.4g} km"
    ax.plot(result.lowest_at_km, result.lowest_kv, "v", color="black", label=lowest)
    ax.legend()
    return ax


def plot_loss_along_line(
    result: VoltageAlongLine, *, title: str = "Loss along the line", ax: Axes | None = None
) -> Axes:
    """The loss between the supply and each distance.

    `result` comes from `lines.voltage_along_line`, and `title` heads the figure. It draws on `ax`, or else on a new
    figure, and returns the axes.

    Example: `plot_loss_along_line(lines.voltage_along_line(0.4 + 0.4j, 10, loads, supply_kv=11))`
    """
    require(result, VoltageAlongLine)
    ax = labelled(ax, title, "Distance from the supply (km)", "Loss up to this distance (kW)")
    ax.plot(1000 * result.table["loss_mw"], color=BLUE, label=f"In all: {1000 * result.loss_mw:,.5g} kW")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def plot_pole(pole: Pole, *, title: str | None = None, ax: Axes | None = None) -> Axes:
    """The cross-section, to scale, with the positions numbered from 1.

    `pole` is a `Pole`, and `title` heads the figure. It draws on `ax`, or else on a new figure, and returns the axes.

    Example: `plot_pole(net.poles[0])`
    """
    require(pole, Pole)
    ax = labelled(ax, pole.name if title is None else title, "Horizontal position (m)", "Height above ground (m)")
    centres = np.array([complex(*position) for position in pole.positions_m])
    turns = (np.arange(pole.bundle_size) + 0.5) / pole.bundle_size - 0.25
    wires = (centres[:, None] + pole.bundle_radius_m * np.exp(2j * np.pi * turns)).ravel()
    ax.plot(wires.real, wires.imag, "o", color=BLUE, markersize=6 if pole.bundle_size == 1 else 2.5, label="Conductor")
    for number, centre in enumerate(centres, 1):
        top = (centre.real, centre.imag + pole.bundle_radius_m)
        ax.annotate(str(number), top, xytext=(0, 6), textcoords="offset points", horizontalalignment="center")
    if pole.earth_wires:
        x_m, y_m = [wire.x_m for wire in pole.earth_wires], [wire.y_m for wire in pole.earth_wires]
        ax.plot(x_m, y_m, "^", color=GREEN, label="Earth wire")
    ax.axhline(0, color=GREY, label="Ground")
    ax.margins(0.12)
    ax.set_aspect("equal", adjustable="datalim")
    legend(ax, zip(*ax.get_legend_handles_labels(), strict=True))
    return ax
