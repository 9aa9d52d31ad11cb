"""Settles what both depends on the power flow and carries over from step to step: see `compile.dispatch`.

The whole profile is solved, observed and dispatched again until nothing changes (waveform relaxation). A step depends
only on those before it, so the passes converge; and each runs at the speed of an ordinary profile.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.dispatch import Dispatch, Dispatched, Response, dispatched_batteries, needs_dispatch
from pfcore.compile.profile import asked_inputs, compile_profile
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.elements.storage import StorageControl
from pfcore.errors import listed
from pfcore.model.primitives import Model, Quantity, Sensing
from pfcore.model.profile import NO_COLUMN, CompiledProfile
from pfcore.network import Network
from pfcore.network.names import BusNumbers, Directory
from pfcore.phasors import TO_SEQUENCE
from pfcore.profile import Profile
from pfcore.results.flows import Flows, replayed_flows
from pfcore.solver.timeseries.run import Options, TimeSeries

_MAX_PASSES = 80
# Of a battery's largest power, or of a voltage.
_SETTLED_PU = 1e-6
# A change smaller than this is too near the solver's own error to give a slope.
_MIN_CHANGE_PU = 1e-5
_FLOW_SLOPES, _VOLTAGE_SLOPES = (0.05, 4.0), (0.0, 0.95)


def settled_profile(
    network: Network, model: Model, profile: Profile, options: Options, hours: FloatArray | None
) -> CompiledProfile:
    """The inputs of each step. Controls act unless `hours`, each step's hour of the day, is None."""
    if not needs_dispatch(network):
        return compile_profile(network, model, profile)
    asked = asked_inputs(network, model, profile)
    dispatch = Dispatch(network, model, asked, profile.index, controls=hours is not None)
    return _settled(network, model, dispatch, options, hours)


def settled_base_values(network: Network, model: Model, options: Options, *, controls: bool) -> Model:
    """The model with its batteries where their controls put them."""
    if not (controls and network.storage_controls):
        return model
    settings = model.settings
    values = settings.value.copy()
    for position, battery in dispatched_batteries(network).items():
        is_own = settings.element_index == model.first_index["storage"] + position
        for quantity, total in zip((Quantity.P, Quantity.Q), battery.asked_power(), strict=True):
            values[is_own & (settings.quantity == quantity)] = -MEGA * total / battery.leg_count
    first = np.zeros(1, np.int64)
    asked = CompiledProfile(
        np.zeros((1, 0)),
        values,
        np.zeros(len(values), np.int64),
        np.array([[NO_COLUMN]]),
        model.in_service[None],
        first,
    )
    schedule = _settled(network, model, Dispatch(network, model, asked, None, controls=True), options, np.zeros(1))
    settings = settings._replace(value=schedule.settings(first)[0])
    return replace(model, settings=settings, warnings=(*model.warnings, *schedule.warnings))


class _Observed(NamedTuple):
    """Each has a row for each step, which is NaN where the step has no solution."""

    delivered_mw: FloatArray
    flow_mw: FloatArray
    v_pu: FloatArray


def _settled(
    network: Network, model: Model, dispatch: Dispatch, options: Options, hours: FloatArray | None
) -> CompiledProfile:
    response = dispatch.unobserved()
    now = dispatch.schedule(response)
    if not dispatch.depends_on_network:
        return now.schedule
    bindings, before = list(model.controls), None
    for _ in range(_MAX_PASSES):
        run = TimeSeries(model, bindings, now.schedule, options)
        run.listed_nodes()
        run.solve(np.zeros(0, np.int64), hours, None)
        seen = _observe(network, dispatch, run)
        _learn(response, now, seen, before)
        before, now = (now, seen), dispatch.schedule(response)
        largest_mw = np.abs(now.set_mw).max(axis=0, initial=0.0)
        moving_mw = np.abs(now.set_mw - before[0].set_mw) > _SETTLED_PU * largest_mw
        moving_pu = np.abs(now.v_ref_pu - before[0].v_ref_pu) > _SETTLED_PU
        if not (moving_mw.any() or moving_pu.any()):
            return now.schedule
    moving = np.hstack([moving_mw, moving_pu])
    elements = [*dispatch.batteries, *dispatch.followers.values()]
    warning = (
        f"{listed(elements[k].reference for k in np.flatnonzero(moving.any(axis=0)))} did not settle at "
        f"{moving.any(axis=1).sum()} of {len(moving)} steps, so their controls are not quite met there. "
        "Do two controls work against each other?"
    )
    return replace(now.schedule, warnings=(*now.schedule.warnings, warning))


def _learn(response: Response, now: Dispatched, seen: _Observed, before: tuple[Dispatched, _Observed] | None) -> None:
    """Move the straight lines of `response` to pass through what was seen, with the slopes of the last two passes."""
    is_set = (now.set_mw != 0) & ~np.isnan(seen.delivered_mw)
    np.divide(seen.delivered_mw, now.set_mw, out=response.delivered_share, where=is_set)
    if before is not None:
        then, seen_then = before
        least_mw = _MIN_CHANGE_PU * np.abs(now.fleet_mw).max(axis=0, initial=0.0)
        _secant(response.flow_slope, seen_then.flow_mw - seen.flow_mw, now.fleet_mw - then.fleet_mw, least_mw)
        _secant(response.v_slope, seen.v_pu - seen_then.v_pu, now.v_ref_pu - then.v_ref_pu, _MIN_CHANGE_PU)
        np.clip(response.flow_slope, *_FLOW_SLOPES, out=response.flow_slope)
        np.clip(response.v_slope, *_VOLTAGE_SLOPES, out=response.v_slope)
    # Where a step has lost its solution, what was known of it before is kept.
    flow_at_zero_mw = seen.flow_mw + response.flow_slope * now.fleet_mw
    np.copyto(response.flow_at_zero_mw, flow_at_zero_mw, where=~np.isnan(flow_at_zero_mw))
    response.v_at_zero_pu = seen.v_pu - response.v_slope * now.v_ref_pu


def _secant(slope: FloatArray, rise: FloatArray, run: FloatArray, least_run: Any) -> None:
    np.divide(rise, run, out=slope, where=(np.abs(run) > least_run) & ~np.isnan(rise))


def _observe(network: Network, dispatch: Dispatch, run: TimeSeries) -> _Observed:
    counts = len(dispatch.batteries), len(dispatch.controls), len(dispatch.followers)
    seen = _Observed(*(np.full((len(run.compiled_profile.pattern_of), count), np.nan) for count in counts))
    for steps, flows in replayed_flows(network, run):
        if dispatch.batteries:
            seen.delivered_mw[steps] = -flows.consumed_va[:, dispatch.battery_indices].real / MEGA
        for number, control in enumerate(dispatch.controls):
            seen.flow_mw[steps, number] = _measured_mw(control, flows)
        for number, element_index in enumerate(dispatch.followers):
            seen.v_pu[steps, number] = _sensed_pu(element_index, flows)
    return seen


def _measured_mw(control: StorageControl, flows: Flows) -> FloatArray:
    network, unknowns = flows.network, flows.model.unknowns
    field, position = Directory(network).find(control.element)
    bus = BusNumbers(network)[getattr(network, field)[position].terminals()[control.terminal - 1][0]]
    element_index, node, current = flows.node_currents
    monitored = flows.model.first_index[ELEMENT_FIELDS[field].kind] + position
    at = np.flatnonzero((element_index == monitored) & (unknowns.bus[node] == bus))
    node_mw: FloatArray = (flows.x[:, node[at]] * current[:, at].conj()).real / MEGA
    numbers = unknowns.number[node[at]]
    is_phase = np.isin(numbers, PHASES)
    if control.phase == "total" or is_phase.sum() < 2:
        return node_mw.sum(axis=1)
    if isinstance(control.phase, int):
        return node_mw[:, numbers == control.phase].sum(axis=1) * is_phase.sum()
    phase_mw = node_mw[:, is_phase]
    chosen: IntArray = (np.argmax if control.phase == "max" else np.argmin)(np.abs(phase_mw), axis=1)
    return phase_mw[np.arange(len(chosen)), chosen] * is_phase.sum()


def _sensed_pu(element_index: int, flows: Flows) -> FloatArray:
    """What an inverter's curves go by, or NaN where that is dead."""
    sensors, inverters = flows.model.devices["sensors"], flows.model.devices["inverters"]
    own = sensors.element_index == element_index
    phasors = flows.x[:, sensors.unknowns["nodes"][own]]
    volts = np.where(sensors.others["is_positive_sequence"][own], phasors @ TO_SEQUENCE[1], phasors @ [1, -1, 0])
    (sensing,) = inverters.others["sensing"][inverters.element_index == element_index]
    combine: Any = {Sensing.MEAN: np.mean, Sensing.MIN: np.min, Sensing.MAX: np.max}[sensing]
    v_pu = combine(np.abs(volts) * sensors.others["per_v"][own], axis=1)
    return np.where(v_pu > 0, v_pu, np.nan)
