"""The arguments that several figures take."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pfcore.compile.network import compile_network
from pfcore.errors import InputError
from pfcore.network import Network
from pfcore.powerflow import bus_numbers
from pfcore.studies.attribution.result import Attribution
from pfcore.studies.verdicts import Places, limits_for
from pfcore.studies.verdicts.named_limits import LimitChoice


def require(result: object, *kinds: type) -> None:
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this takes {wanted}, not {type(result).__name__}")


def attributed_bus(attribution: Attribution, bus: str | None) -> str:
    """The bus's name as the network spells it; by default the most unbalanced."""
    require(attribution, Attribution)
    if bus is None:
        return attribution.worst_bus
    return attribution.studied_bus(bus)


def limit_lines(ax: Axes, net: Network, limits: LimitChoice | None, buses: Iterable[str]) -> list[tuple[Any, str]]:
    """Draw the limits on VUF that apply at any of these buses, and return their entries for the legend."""
    circuit = compile_network(net)
    places = Places(circuit, np.flatnonzero(circuit.unknowns.number > 0), bus_numbers(net, buses))
    shown = {each.max_pct: each for each in limits_for(net, limits) if each.index == "vuf" and places.under(each).any()}
    entries = []
    for rank, (max_pct, limit) in enumerate(sorted(shown.items())):
        line = ax.axhline(max_pct, color="black", linewidth=1.2, dashes=(12 / rank, 2) if rank else (), zorder=2.5)
        share = f"\n({limit.percentile:.3g} % of the time)" if limit.percentile < 100 else ""
        edges = {"above": limit.above_kv, "up to": limit.up_to_kv}
        band = "".join(f"\n{side} {kv:.4g} kV" for side, kv in edges.items() if kv)
        entries.append((line, f"Limit, {max_pct:g} %{share}{band}"))
    return entries
