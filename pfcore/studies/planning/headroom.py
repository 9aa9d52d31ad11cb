"""What a new connection may draw at each bus before a limit on unbalance is reached."""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import pandas as pd

from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.errors import InputError, counted, did_you_mean, listed, warn
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.powerflow import Method, ProfileSource, Progress, bus_numbers
from pfcore.studies.planning.conditions import Conditions, number_problems
from pfcore.studies.planning.connection_search import (
    ALREADY_OVER,
    NO_SOLUTION,
    Connection,
    ConnectionSearch,
    Room,
    SharedByConnections,
)
from pfcore.studies.verdicts import UNKNOWN, LimitChoice, limits_asked
from pfcore.studies.verdicts.readings import readings_of
from pfcore.studies.verdicts.windows import Windows

Kind = Literal["phase_to_phase", "phase_to_earth", "balanced_load", "generation"]

_DELTA = ((1, 2), (2, 3), (3, 1))
KINDS: dict[str, dict[str, tuple[tuple[int, int], ...]]] = {
    "phase_to_phase": {"ab": ((1, 2),), "bc": ((2, 3),), "ca": ((3, 1),)},
    "phase_to_earth": {"a": ((1, 0),), "b": ((2, 0),), "c": ((3, 0),)},
    "balanced_load": {"load": _DELTA},
    "generation": {"generation": _DELTA},
}
_FEW_STEPS = 400
_USUAL_V1_PU = (0.9, 1.1)


@internal("shared")
class Headroom:
    """The largest new connection at each bus, each taken alone. Every size was confirmed by full power flows."""

    def __init__(
        self, shared: SharedByConnections, details: pd.DataFrame, notes: tuple[str, ...], warnings: tuple[str, ...]
    ) -> None:
        self.shared, conditions = shared, shared.conditions
        self.details = details
        """A row for each bus and connection: its size, what binds, and the VUF, V1 and loading at that size.

        Where a limit is broken as built, `window_from_mva` and `window_to_mva` are the sizes, if any, that end the
        breach.
        """
        by_connection = {name: details.xs(name, level="connection") for name in details.index.unique("connection")}
        columns = {f"{name}_mva": rows["mva"] for name, rows in by_connection.items()}
        columns["least_mva"] = details["mva"].groupby(level="bus", sort=False).min()
        shown = {"binds": "binds", "bus": "binding_bus", "step": "step", "outage": "outage"}
        columns |= {f"{name}_{end}": rows[own] for name, rows in by_connection.items() for end, own in shown.items()}
        self.table = pd.DataFrame(columns)
        """A row for each bus: the MVA of each connection, as `ab_mva`, and what binds it: its bus, step and outage.

        `ab_binds` is "limit", "voltage", "no solution", "already over" or "nothing".
        """
        self.limits = conditions.limits
        """The limits that were applied."""
        self.judgement = conditions.built.judgement
        """The verdicts without any new connection. Unless they pass, the sizes rest on what could be judged."""
        self.notes = notes
        """What was assumed, and what was not checked."""
        self.warnings = warnings
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    def connected(self, bus: str, connection: str, size_mva: float | None = None) -> Network:
        """The network with one new connection, such as "ab", at this bus. By default it takes all the headroom."""
        conditions = self.shared.conditions
        (number,) = bus_numbers(conditions.net, [bus])
        found = [each for each in self.shared.connections if (each.bus, each.name) == (number, connection)]
        if not found:
            studied = listed(self.details.index.unique("connection"))
            raise InputError(f'"{connection}" at bus "{bus}" was not studied. The connections are {studied}')
        if size_mva is None:
            size_mva = self.details.loc[(conditions.case.model.bus_names[number], connection), "mva"]
            if not 0 < size_mva < math.inf:
                raise InputError(f'the headroom for "{connection}" at bus "{bus}" is {size_mva:g}. Give "size_mva"')
        if problems := list(number_problems(size_mva=size_mva)):
            raise InputError(problems)
        return found[0].added_to(conditions, float(size_mva))

    def __repr__(self) -> str:
        least = self.table["least_mva"]
        span = f"{least.min():.4g} MVA at {least.idxmin()!r} to {least.max():.4g} MVA at {least.idxmax()!r}"
        return f"<Headroom: {counted(len(least), 'bus')}, from {span}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.table, (*self.notes, *self.warnings))


def headroom(
    net: Network,
    *,
    limit_pct: float | None = None,
    limits: LimitChoice | None = None,
    buses: Iterable[str] | None = None,
    kind: Kind = "phase_to_phase",
    power_factor: float = 0.95,
    min_v1_pu: float | None = None,
    max_v1_pu: float | None = None,
    profile: ProfileSource | None = None,
    outages: Iterable[str] = (),
    firm: bool = False,
    judged_buses: Iterable[str] | None = None,
    quick: bool = False,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Headroom:
    """The MVA that a new connection may draw at each of `buses`, by default all, at every step of the profile.

    The profile is `profile`, or the network's own, or its base values. The limit is a VUF of `limit_pct`, or `limits`
    as for `assess`, or the network's own; it must hold at `judged_buses`, by default all, and in each of `outages`.
    `firm=True` adds the outage of each line and transformer. `kind` is "phase_to_phase", "phase_to_earth",
    "balanced_load" or "generation". At a positive `power_factor` a load absorbs Q and a generator delivers it. Voltage
    is reported, and binds too if `min_v1_pu` or `max_v1_pu` is given.

    Each size takes a run or two of the profile. `quick=True` confirms it only around the steps that can bind, which
    is good to about 1 % where taps move.

    Returns a `Headroom` for the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`, and
    `progress` as for `solve_profile`.

    Example: `pf.headroom(net, limit_pct=2, buses=["D"]).table["ca_mva"]`.
    """
    require_network(net)
    if problems := [*_problems(kind, power_factor), *number_problems(min_v1_pu=min_v1_pu, max_v1_pu=max_v1_pu)]:
        raise InputError(problems)
    solver = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    chosen = limits_asked(net, limit_pct, limits)
    conditions = Conditions(net, chosen, profile, judged_buses, outages, firm, progress, solver)
    mva = complex(abs(power_factor), math.copysign(math.sqrt(1 - power_factor**2), power_factor))
    connections = [
        Connection(name, bus, pairs, -mva if kind == "generation" else mva)
        for bus in conditions.three_phase_buses(buses, "buses").tolist()
        for name, pairs in KINDS[kind].items()
    ]
    conditions.stages.expect(len(conditions.states) + len(connections))
    if not connections or not len(conditions.built.judgement.intact.table):
        raise InputError("no limit applies to any three-phase bus, so nothing bounds a new connection")
    whole = conditions.case.steps <= _FEW_STEPS or not _can_be_screened(conditions)
    shared = SharedByConnections(
        conditions, connections, (min_v1_pu or 0, max_v1_pu or math.inf), every_step=whole, quick=bool(quick)
    )
    rooms = []
    for which in range(len(connections)):
        conditions.stages.run()
        rooms.append(ConnectionSearch(shared, which).room())
    labels = [(conditions.case.model.bus_names[each.bus], each.name) for each in connections]
    details = pd.DataFrame(rooms, pd.MultiIndex.from_tuples(labels, names=["bus", "connection"]), Room._fields)
    details["step"] = pd.Series([room.step for room in rooms], details.index, dtype=object)
    own_warnings = tuple(_warnings(conditions, details))
    for message in own_warnings:
        warn(message)
    notes = (*_notes(shared, details, power_factor), *conditions.notes())
    result = Headroom(shared, details, notes, (*own_warnings, *conditions.warnings()))
    conditions.stages.finish()
    return result


def _problems(kind: object, power_factor: object) -> Iterator[str]:
    if not isinstance(kind, str) or kind not in KINDS:
        yield f'"kind" must be one of {listed(KINDS)} (it is {kind!r:.60}).{did_you_mean(str(kind), KINDS)}'
    is_number = isinstance(power_factor, numbers.Real) and not isinstance(power_factor, bool)
    if not (is_number and 0 < abs(float(power_factor)) <= 1):  # type: ignore[arg-type]
        yield f'"power_factor" must be a number from -1 to 1, and not 0 (it is {power_factor!r:.60})'


def _can_be_screened(conditions: Conditions) -> bool:
    """A percentile needs every step, the formula knows only V2 on nodes 1, 2 and 3, and unlike windows may not fit."""
    if readings_of(conditions.built.intact).further_sets:
        return False
    limits = conditions.limits
    lengths = {limit.window_minutes for limit in limits if Windows(limit, conditions.clock).sizes.max() > 1}
    is_shared = not lengths or len({limit.window_minutes for limit in limits}) == 1
    return is_shared and all(limit.percentile == 100 and limit.index in ("vuf", "lvur") for limit in limits)


def _notes(shared: SharedByConnections, details: pd.DataFrame, power_factor: float) -> Iterator[str]:
    conditions = shared.conditions
    if (details["binds"] == ALREADY_OVER).any():
        yield (
            "A limit is broken before anything is connected, so there is no headroom. Cure that first, and study the "
            f"saved plan. {next(iter(conditions.built.judgement.reasons))}"
        )
        if len(cancelling := details.index[details["window_to_mva"].notna()]):
            names = (f"{bus} {connection}" for bus, connection in cancelling)
            yield f"A steady load within a window of sizes would end the breach, on these phases: {listed(names)}."
        return
    has_range = shared.v1_range_pu != (0, math.inf)
    reported = "Loading is reported but does" if has_range else "Voltage and loading are reported but do"
    yield (
        f"Each size is for one new connection alone, at a constant power and a power factor of {power_factor:g}. "
        f"{reported} not bind it. Fault levels, flicker and harmonics are not checked."
    )
    if shared.quick and not shared.every_step:
        yield (
            "Each size was confirmed at the steps that a linear estimate of all steps found tightest, with the hours "
            "before them. Where taps move, the whole profile can exceed the limit by about 1 % of it."
        )
    elif conditions.outages and not shared.every_step:
        yield "An outage that stays 5 % or more within its limits was solved only around its tightest steps."
    if not conditions.outages:
        yield "No outage was studied."


def _warnings(conditions: Conditions, details: pd.DataFrame) -> Iterator[str]:
    judgement = conditions.built.judgement
    if ((details["binds"] == NO_SOLUTION) & (details["mva"] == 0)).any():
        yield "there is no headroom where a step has no solution, as built or with the smallest connection"
    elif judgement.outcome == UNKNOWN:
        yield f"not everything could be judged, so these sizes are not a pass. {' '.join(judgement.reasons)}"
    flows = [conditions.built.flow(state) for state in conditions.states]
    lowest = min(_USUAL_V1_PU[0], np.nanmin([flow.lowest_v1_pu for flow in flows]) - 0.01)
    highest = max(_USUAL_V1_PU[1], np.nanmax([flow.highest_v1_pu for flow in flows]) + 0.01)
    checks = {
        f"V1 leaves {_USUAL_V1_PU[0]:g} to {_USUAL_V1_PU[1]:g} pu": (details["lowest_v1_pu"] < lowest)
        | (details["highest_v1_pu"] > highest),
        "a line or transformer is overloaded": details["loading_pct"] > 100,
    }
    for problem, has_it in checks.items():
        if has_it.any():
            buses = listed(details.index[has_it].unique("bus"))
            yield f"at its full headroom {problem}, so less can be connected at {buses}"
