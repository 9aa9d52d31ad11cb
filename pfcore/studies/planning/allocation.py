"""Emission limits in the manner of IEC/TR 61000-3-13, with the network's own share computed from its lines.

With the summation exponent n, the planning level L and the upstream level Lup, at bus i:

    G_i^n = L^n - (T_i Lup)^n           what this network and its customers may add
    kuE_i = 1 - (U_i / G_i)^n           the customers' share of that; U is what the lines cause
    St_i = sum over j of K_ij^n S_j     the agreed powers, as bus i feels them
    E_i = G_i (kuE_i S_i / St_i)^(1/n)

K_ij is |du_i / du_j| for a current injected at j, and T_i is the same for a change of the supplies' unbalance.
The formulas and constants could not be checked against the report itself, so the result claims no compliance.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.network import require_network
from pfcore.display import notebook_html
from pfcore.elements.base import MEGA
from pfcore.elements.kinds import KINDS
from pfcore.errors import InputError, counted, listed, warn, without_warnings
from pfcore.internal import internal
from pfcore.model.primitives import Quantity
from pfcore.network import Network
from pfcore.phasors import SQRT3
from pfcore.powerflow import Method, ProfileSource, Progress
from pfcore.solver.parameters import Background, NegativeSequenceCurrent
from pfcore.studies.planning.conditions import INTACT, Conditions, number_problems
from pfcore.studies.verdicts.caveats import caveats_of

_STEPS_AT_ONCE = 2000


@internal("network")
@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Emission limits, and what they add up to. They are a budget by a summation law, and not a proof of compliance."""

    table: pd.DataFrame
    """A row for each load: its `bus` and `agreed_mva`, its `emission_limit_pct` by the rule and as `current_limit_a`,
    its `scaled_limit_pct`, the `kue` of its bus, and the unbalanced power `stage1_mva` that needs no study."""
    buses: pd.DataFrame
    """A row for each bus: T, G, U, kuE and St, and the total VUF with everyone at either kind of limit."""
    notes: tuple[str, ...]
    """The constants that were used, and what the totals say."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""
    network: Network

    @property
    def total_pct(self) -> float:
        """The highest VUF at any bus, by the summation law, with every load at its `emission_limit_pct`."""
        return float(self.buses["total_pct"].max())

    def __repr__(self) -> str:
        return f"<Allocation: {counted(len(self.table), 'load')}; with all at their limits, {self.total_pct:.3f} %>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.table, (*self.notes, *self.warnings))


class _Customer(NamedTuple):
    name: str
    bus: int
    """Where its emission is judged: the nearest bus with three phases."""
    agreed_mva: float


def allocate(
    net: Network,
    *,
    planning_level_pct: float | Mapping[str, float],
    upstream_pct: float,
    agreed_mva: Mapping[str, float] | None = None,
    new_mva: Mapping[str, float] | None = None,
    exponent: float = 1.4,
    floor_pct: float = 0.2,
    stage1_pct: float = 0.2,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    progress: Progress | None = None,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Allocation:
    """Share the planning level among the loads, after the supply's unbalance and what the lines themselves cause.

    `planning_level_pct` is one VUF, or one for each bus by name. `upstream_pct` is the level at the supplies.
    `agreed_mva` gives loads' agreed powers by name, and may name generators too; other loads count with their peak in
    `profile`, or the network's own, or their base values. `new_mva` adds a new connection at each bus that it names.
    `buses` are those at which the level must hold, by default all. `exponent` is that of the summation law. No limit is
    below `floor_pct`, and `stage1_pct` is the share of the short-circuit power that is accepted without a study.

    Returns an `Allocation` for the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`, and
    `progress` as for `solve_profile`.

    Example: `pf.allocate(net, planning_level_pct=1.4, upstream_pct=0.8, new_mva={"D": 5}).table`.
    """
    require_network(net)
    if problems := list(
        _problems(planning_level_pct, upstream_pct, agreed_mva, new_mva, exponent, floor_pct, stage1_pct)
    ):
        raise InputError(problems)
    solver = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    conditions = Conditions(_with_balanced_loads(net), (), profile, None, (), False, progress, solver)
    conditions.stages.expect(2)
    case, three_phase = conditions.case, conditions.three_phase_buses(None, "buses")
    customers = _customers(conditions, three_phase, agreed_mva or {}, new_mva or {})
    if isinstance(planning_level_pct, Mapping) and buses is None:
        buses = list(planning_level_pct)
    judged = conditions.three_phase_buses(buses, "buses")
    own_buses = np.array([customer.bus for customer in customers])
    at = np.array(list(dict.fromkeys([*judged.tolist(), *own_buses.tolist()])))
    level = _levels(conditions, planning_level_pct, at)
    row_of = np.array([at.tolist().index(bus) for bus in own_buses])
    agreed = np.array([customer.agreed_mva for customer in customers])

    lines_pct, step = _caused_by_lines(conditions, at)
    transfer, influence, own_pct_per_mva = _coefficients(conditions, step, at, own_buses, row_of)
    n = float(exponent)
    upstream_n, influence_n = (transfer * upstream_pct) ** n, influence**n
    global_n = np.maximum(level**n - upstream_n, 0)
    left_n = global_n - lines_pct**n
    felt_mva = influence_n @ agreed
    for_each_mva = np.divide(np.maximum(left_n, 0), felt_mva, out=np.full(len(at), np.inf), where=felt_mva > 0)
    by_rule = (for_each_mva[row_of] * agreed) ** (1 / n)
    limit, scaled = np.maximum(by_rule, floor_pct), (for_each_mva[: len(judged)].min() * agreed) ** (1 / n)

    def total(emission_pct: FloatArray) -> FloatArray:
        return (upstream_n + lines_pct**n + influence_n @ emission_pct**n) ** (1 / n)

    names = np.array(case.model.bus_names, object)
    kue = np.divide(left_n, global_n, out=np.full(len(at), -np.inf), where=global_n > 0)
    of_buses = {
        "planning_level_pct": level,
        "transfer": transfer,
        "global_pct": global_n ** (1 / n),
        "lines_pct": lines_pct,
        "kue": kue,
        "felt_mva": felt_mva,
        "total_pct": total(limit),
        "total_without_floor_pct": total(by_rule),
        "scaled_total_pct": total(scaled),
    }
    fault_level_mva = np.divide(100, own_pct_per_mva, out=np.full(len(agreed), np.inf), where=own_pct_per_mva > 0)
    of_loads = {
        "bus": names[own_buses],
        "agreed_mva": agreed,
        "emission_limit_pct": limit,
        "current_limit_a": limit / 100 * fault_level_mva * 1000 / (SQRT3 * case.model.bus_kv[own_buses]),
        "without_floor_pct": by_rule,
        "scaled_limit_pct": scaled,
        "kue": kue[row_of],
        "stage1_mva": stage1_pct / 100 * fault_level_mva,
    }
    by_bus = pd.DataFrame(of_buses, pd.Index(names[at], name="bus")).iloc[: len(judged)]
    table = pd.DataFrame(of_loads, pd.Index([customer.name for customer in customers], name="load"))
    own_warnings = tuple(_warnings(by_bus))
    for message in own_warnings:
        warn(message)
    data_caveats = caveats_of(net)
    notes = (
        *_notes(conditions, by_bus, n, upstream_pct, floor_pct, stage1_pct),
        *data_caveats.gaps,
        *data_caveats.caveats,
    )
    result = Allocation(table, by_bus, notes, (*own_warnings, *conditions.warnings()), net)
    conditions.stages.finish()
    return result


def _problems(
    level: Any, upstream: Any, agreed: Any, new: Any, exponent: Any, floor: Any, stage1: Any
) -> Iterator[str]:
    for name, value in {"upstream_pct": upstream, "floor_pct": floor, "stage1_pct": stage1}.items():
        if value is None or (value != 0 and any(number_problems(value=value))):
            yield f'"{name}" must be a number, 0 or more (it is {value!r:.60})'
    if exponent is None or any(number_problems(exponent=exponent)) or not 1 <= exponent <= 10:
        yield f'"exponent" must be a number from 1 to 10 (it is {exponent!r:.60})'
    if not isinstance(level, Mapping):
        yield from number_problems(planning_level_pct="nothing" if level is None else level)
    for name, values in {"planning_level_pct": level, "agreed_mva": agreed, "new_mva": new}.items():
        if isinstance(values, Mapping):
            wrong = [key for key, value in values.items() if value is None or any(number_problems(value=value))]
            yield from ([f'"{name}" must give numbers above 0, which it does not for {listed(wrong)}'] if wrong else [])
        elif values is not None and name != "planning_level_pct":
            yield f'"{name}" must be a dict from names to MVA (it is {values!r:.60})'


def _with_balanced_loads(net: Network) -> Network:
    def evened(load: Any) -> Any:
        uneven = {field: value for field in ("p_mw", "q_mvar") if isinstance(value := getattr(load, field), tuple)}
        return load.updated(**{field: sum(value) for field, value in uneven.items()}) if uneven else load

    with without_warnings():
        return net.updated(loads=[evened(load) if len(load.nodes) == 3 else load for load in net.loads])


def _customers(
    conditions: Conditions, three_phase: IntArray, agreed_mva: Mapping[str, float], new_mva: Mapping[str, float]
) -> list[_Customer]:
    case, model = conditions.case, conditions.case.model
    given = {_element(conditions, name): float(mva) for name, mva in agreed_mva.items()}
    demands = [
        model.first_index[kind.record.kind] + position
        for field, kind in KINDS.items()
        if kind.traits.is_demand
        for position in range(len(getattr(conditions.net, field)))
    ]
    ever_on, peaks, nearest = case.ever_on, _peaks_mva(conditions), _nearest_three_phase(conditions, three_phase)
    customers = []
    for index in dict.fromkeys([*(index for index in demands if ever_on[index]), *given]):
        element: Any = model.elements[index]
        mva, bus = given.get(index, peaks[index]), nearest.get(element.bus.casefold())
        if mva > 0 and bus is not None:
            customers.append(_Customer(element.name if element.kind == "load" else element.reference, bus, mva))
    for name, mva in new_mva.items():
        (bus,) = conditions.three_phase_buses([name], "new_mva").tolist()
        customers.append(_Customer(f"new connection {model.bus_names[bus]}", bus, float(mva)))
    if not customers:
        raise InputError('no load draws any power from a three-phase bus. Give "agreed_mva" or "new_mva"')
    return customers


def _element(conditions: Conditions, name: str) -> int:
    """A bare name that several kinds share is that of the load."""
    try:
        return conditions.case.element(name, "load")
    except InputError:
        index = conditions.case.element(name)
    if not hasattr(conditions.case.model.elements[index], "bus"):
        raise InputError(f'"agreed_mva" takes loads and other elements at one bus, which "{name}" is not')
    return index


def _peaks_mva(conditions: Conditions) -> FloatArray:
    """By element, the highest apparent power that it is set to."""
    from scipy import sparse

    case, inputs = conditions.case, conditions.case.model.settings
    weights = ((inputs.quantity == Quantity.P) + 1j * (inputs.quantity == Quantity.Q)) / MEGA
    shape = len(case.on), len(weights)
    adding = sparse.csr_array((weights, (inputs.element_index, np.arange(len(weights)))), shape)
    if case.compiled_profile is None:
        return np.abs(adding @ inputs.value)
    parts = np.array_split(np.arange(case.steps), 1 + case.steps // _STEPS_AT_ONCE)
    return np.max([np.abs(adding @ case.compiled_profile.settings(steps).T).max(axis=1) for steps in parts], axis=0)


def _nearest_three_phase(conditions: Conditions, three_phase: IntArray) -> dict[str, int]:
    """By the folded name of each bus: itself, or the three-phase bus from which its spur is fed."""
    model = conditions.case.model
    neighbours: dict[str, list[str]] = {}
    for element, is_on in zip(model.elements, conditions.case.ever_on, strict=True):
        if is_on and len(names := [bus.casefold() for bus in element.bus_names()]) > 1:
            for name in names:
                neighbours.setdefault(name, []).extend(names)
    nearest = {model.bus_names[bus].casefold(): bus for bus in three_phase.tolist()}
    queue = list(nearest)
    for name in queue:
        for other in neighbours.get(name, ()):
            if other not in nearest:
                nearest[other] = nearest[name]
                queue.append(other)
    return nearest


def _levels(conditions: Conditions, level_pct: float | Mapping[str, float], buses: IntArray) -> FloatArray:
    if not isinstance(level_pct, Mapping):
        return np.full(len(buses), float(level_pct))
    by_number = {conditions.case.bus(name): float(value) for name, value in level_pct.items()}
    if lacking := [conditions.case.model.bus_names[bus] for bus in buses if bus not in by_number]:
        raise InputError(f'"planning_level_pct" needs a level for every bus with a load. It lacks {listed(lacking)}')
    return np.array([by_number[bus] for bus in buses])


def _caused_by_lines(conditions: Conditions, buses: IntArray) -> tuple[FloatArray, int]:
    """U at these buses, and the step at which it is highest.

    It is the most by which u differs from that with every line transposed, which leaves out the supply's unbalance and
    that of one-phase loads.
    """
    with without_warnings():
        symmetric = conditions.trial(conditions.net.transposed())
    built = conditions.built.flow(INTACT)
    caused_pct = np.abs(built.u_pct - symmetric.flow(INTACT).u_pct)[:, buses].astype(float)
    if (unsolved := built.unsolved | symmetric.flow(INTACT).unsolved).any():
        first = conditions.step_label(int(unsolved.argmax()))
        raise InputError(
            f"there is no solution at {counted(int(unsolved.sum()), 'step')}, from {first}, "
            "so the unbalance that the lines cause is not known. Mend the profile, or leave those steps out"
        )
    return np.fmax.reduce(caused_pct), int(np.nan_to_num(caused_pct).max(axis=1).argmax())


def _coefficients(
    conditions: Conditions, step: int, buses: IntArray, own_buses: IntArray, row_of: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """T by bus, K bus by customer, and each customer's VUF at its own bus for one MVA of unbalanced power."""
    net, case = conditions.net, conditions.case
    if (linear := conditions.built.linearisation(INTACT, step)) is None:
        raise InputError("the network is at the point of collapse, so it has no influence coefficients")
    supplies = [each for each in (*net.sources, *net.machines) if getattr(each, "mode", "slack") == "slack"]
    supplies = [each for each in supplies if linear.state.system.topology.on[case.element(each.reference)]]
    backgrounds = [Background(case.element(each.reference)) for each in supplies]
    at = [*buses.tolist(), *(case.bus(each.bus) for each in supplies)]
    from_supply = np.nan_to_num(np.abs(linear.unbalance_pct(backgrounds, at).sum(axis=0)))
    transfer = from_supply[: len(buses)] / (from_supply[len(buses) :].max() or math.inf)
    injections = [NegativeSequenceCurrent(bus) for bus in own_buses.tolist()]
    effects = np.nan_to_num(np.abs(linear.unbalance_pct(injections, buses)))
    own = effects[np.arange(len(row_of)), row_of]
    own = np.where(own > 1e-9, own, 0)
    influence = np.divide(effects.T, own, out=np.zeros_like(effects.T), where=own > 0)
    influence[row_of, np.arange(len(row_of))] = 1
    return transfer, influence, own


def _warnings(buses: pd.DataFrame) -> Iterator[str]:
    if len(taken := buses.index[buses["global_pct"] == 0]):
        yield f"the upstream level alone reaches the planning level at {listed(taken)}"
    if len(used_up := buses.index[(buses["kue"] <= 0) & (buses["global_pct"] > 0)]):
        yield (
            f"the lines alone use up the allowance at {listed(used_up)}, so the rule leaves their loads nothing but "
            "the floor. Rephase or transpose first"
        )


def _notes(
    conditions: Conditions,
    buses: pd.DataFrame,
    exponent: float,
    upstream_pct: float,
    floor_pct: float,
    stage1_pct: float,
) -> Iterator[str]:
    yield (
        "These limits are in the manner of IEC/TR 61000-3-13, whose formulas and figures could not be confirmed, so "
        f"they claim no compliance with it. The exponent is {exponent:g}, the upstream level {upstream_pct:g} %, "
        f"the floor {floor_pct:g} %, and stage 1 accepts {stage1_pct:g} % of the short-circuit power."
    )
    worst = (buses["total_pct"] / buses["planning_level_pct"]).idxmax()
    row = buses.loc[worst]
    is_over = row["total_pct"] > row["planning_level_pct"] * (1 + 1e-9)
    yield (
        f'With every load at its limit the total is {row["total_pct"]:.2f} % at "{worst}", which is '
        f"{'above' if is_over else 'within'} the planning level of {row['planning_level_pct']:g} %. "
        f"Without the floor it is {row['total_without_floor_pct']:.2f} %."
    )
    if any(each.balancing and each.in_service for each in conditions.net.statcoms):
        yield "The law takes the network as linear, which a balancing STATCOM is not once it reaches its rating."
    if (buses["kue"] > 0).all():
        yield "The scaled limits are in proportion to the agreed powers, and just reach the planning level at one bus."
    yield (
        "The summation law is a budget and not a bound: emissions at unlucky angles add up to more. The lines' share "
        f"is the highest {'at the base values' if conditions.profile is None else 'in the profile'}, with nothing out "
        "and without the flow of any new connection."
    )
