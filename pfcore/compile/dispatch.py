"""Inputs that depend on earlier steps: batteries' power and charge, and reference voltages that follow the network.

`Dispatch.schedule` works them out from what has been observed of the network, which at first is nothing.
`results.dispatch` solves and observes until the two agree.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.elements.base import MEGA
from pfcore.elements.inverter import Inverter
from pfcore.elements.kinds import kinds_of
from pfcore.elements.storage import Storage, StorageControl
from pfcore.errors import InputError, listed
from pfcore.model.primitives import LoadModel, Model, Quantity
from pfcore.model.profile import CompiledProfile
from pfcore.network import Network
from pfcore.network.names import Directory

if TYPE_CHECKING:
    import pandas as pd


def dispatched_batteries(network: Network) -> dict[int, Storage]:
    """By position: those whose energy is followed, or that a control names."""
    directory = Directory(network)
    named = {directory.find(name, "storage").position for each in network.storage_controls for name in each.storage}
    return {k: battery for k, battery in enumerate(network.storage) if battery.energy_mwh or k in named}


def needs_dispatch(network: Network) -> bool:
    return bool(
        network.storage_controls
        or any(battery.energy_mwh for battery in network.storage)
        or any(each.v_ref_time_s for kind in kinds_of(Inverter) for each in getattr(network, kind.field))
    )


@dataclass
class Response:
    """How the network answers, as straight lines through the last solution. Each array has a row for each step."""

    delivered_share: FloatArray
    """By battery: what it delivers over what it is set to."""
    flow_at_zero_mw: FloatArray
    """By control: it measures `flow_at_zero_mw - flow_slope * (its batteries' power)`."""
    flow_slope: FloatArray
    v_at_zero_pu: FloatArray
    """By following inverter: it senses `v_at_zero_pu + v_slope * (its reference)`."""
    v_slope: FloatArray


@dataclass(frozen=True)
class Dispatched:
    """Each array has a row for each step."""

    schedule: CompiledProfile
    set_mw: FloatArray
    """By battery, before its inverter's limits."""
    fleet_mw: FloatArray
    """By control."""
    v_ref_pu: FloatArray
    """By following inverter."""


class Dispatch:
    """`asked` holds the powers that batteries are asked for. `index` is None for the base values."""

    def __init__(
        self, network: Network, model: Model, asked: CompiledProfile, index: "pd.Index | None", *, controls: bool
    ) -> None:
        from pfcore.tables import step_hours

        self._model, self._asked = model, asked
        self._steps = np.arange(len(asked.pattern_of))
        by_position = dispatched_batteries(network)
        self.batteries = list(by_position.values())
        self.battery_indices = model.first_index["storage"] + np.array(list(by_position), np.int64)
        self.controls = [control for control in network.storage_controls if control.in_service and controls]
        directory, number_of = Directory(network), {position: k for k, position in enumerate(by_position)}
        self._members = [
            [number_of[directory.find(name, "storage").position] for name in control.storage]
            for control in self.controls
        ]
        self._step_h = (index is not None and step_hours(index)) or 0.0
        self.followers: dict[int, Inverter] = {
            element_index: inverter
            for kind in kinds_of(Inverter)
            for element_index, inverter in enumerate(getattr(network, kind.field), model.first_index[kind.name])
            if inverter.v_ref_time_s
        }
        """By element index: the inverters whose reference follows their voltage."""
        timed = [*(battery for battery in self.batteries if battery.energy_mwh), *self.followers.values()]
        if timed and len(self._steps) > 1 and not self._step_h:
            warning = (
                f"the length of a step is unknown, so {listed(each.reference for each in timed)} "
                'start every step as they start the first. Give the profile times, or an index named "hour"'
            )
            self._asked = replace(asked, warnings=(*asked.warnings, warning))
        if not self._step_h:
            self.followers = {}
        self._starts_charge = self._charge_starts(index)
        self._control_is_on = asked.patterns[:, [self._index_of(control, network) for control in self.controls]]
        self._order = np.argsort(model.settings.element_index, kind="stable")
        self._sorted = model.settings.element_index[self._order]

    def _index_of(self, control: StorageControl, network: Network) -> int:
        return self._model.first_index[control.kind] + network.storage_controls.index(control)

    @property
    def depends_on_network(self) -> bool:
        """Whether the power flow must be solved to know the dispatch."""
        # A battery can be cut off, its curves can curtail it, and its power can depend on its voltage.
        may_differ = len(self.batteries) > 0 and (
            not self._asked.patterns.all()
            or any(
                each.has_own_equations or each.rating_mva or each.load_model != LoadModel() for each in self.batteries
            )
        )
        return bool(self.controls or self.followers or (may_differ and self._step_h))

    def unobserved(self) -> Response:
        def each_step(count: int, value: float) -> FloatArray:
            return np.full((len(self._steps), count), value)

        fleets, followers = len(self.controls), len(self.followers)
        return Response(
            each_step(len(self.batteries), 1.0),
            each_step(fleets, np.nan),
            each_step(fleets, 1.0),
            each_step(followers, np.nan),
            each_step(followers, 0.0),
        )

    def schedule(self, response: Response) -> Dispatched:
        inputs: list[tuple[IntArray, FloatArray]] = []
        set_mw = self._dispatch_batteries(response, inputs) if self.batteries else np.zeros((len(self._steps), 0))
        at_terminals_mw = np.where(set_mw == 0, [-battery.idle_draw_mw for battery in self.batteries], set_mw)
        fleet_mw = np.zeros_like(response.flow_slope)
        for number, members in enumerate(self._members):
            fleet_mw[:, number] = at_terminals_mw[:, members].sum(axis=1)
        v_ref_pu = self._follow_voltages(response)
        inputs += zip((self._inputs(k, Quantity.SET_POINT) for k in self.followers), v_ref_pu.T, strict=True)
        return Dispatched(self._asked.with_inputs(inputs), set_mw, fleet_mw, v_ref_pu)

    def _inputs(self, element_index: int, quantity: Quantity) -> IntArray:
        own = self._order[slice(*np.searchsorted(self._sorted, [element_index, element_index + 1]))]
        return own[self._model.settings.quantity[own] == quantity]

    def _asked_mva(self, k: int) -> tuple[Any, Any]:
        """MW and Mvar of battery `k` at each step."""
        p_w, q_var = (
            self._asked.settings(self._steps, self._inputs(self.battery_indices[k], quantity)).sum(axis=1)
            for quantity in (Quantity.P, Quantity.Q)
        )
        return -p_w / MEGA, -q_var / MEGA

    def _dispatch_batteries(self, response: Response, inputs: list[tuple[IntArray, FloatArray]]) -> FloatArray:
        """The power that each is set to. Appends the model's inputs, with their value at each step."""
        from pfcore.kernels import storage

        batteries, fleets, curves = self._records()
        asked = [self._asked_mva(k) for k in range(len(batteries))]
        pattern_of = self._asked.pattern_of
        acts = self._control_is_on[pattern_of]
        steps = storage.Steps(
            *map(
                np.ascontiguousarray,
                (
                    np.column_stack([p_mw for p_mw, _ in asked]),
                    self._asked.patterns[:, self.battery_indices][pattern_of],
                    response.delivered_share,
                    self._starts_charge & acts,
                    np.where(acts, response.flow_at_zero_mw, np.nan),
                    response.flow_slope,
                ),
            )
        )
        set_mw, energy_mwh = np.empty_like(steps.asked), np.empty_like(steps.asked)
        storage.dispatch_batteries(batteries, fleets, curves, float(self._step_h), steps, set_mw, energy_mwh)
        for k, (battery, element_index) in enumerate(zip(self.batteries, self.battery_indices, strict=True)):
            asked_mw, asked_mvar = asked[k]
            output = battery.delivered_power(set_mw[:, k], asked_mvar, asked_mw)
            for quantity, total in zip((Quantity.P, Quantity.Q), output, strict=True):
                own = self._inputs(element_index, quantity)
                inputs.append((own, -MEGA * total / len(own)))
            if battery.energy_mwh:
                table = self._model.devices["batteries"]
                soc_setting = table.others["soc_setting"][table.element_index == element_index]
                inputs.append((soc_setting, 100 * energy_mwh[:, k] / battery.energy_mwh))
        return set_mw

    def _records(self) -> tuple[Any, Any, FloatArray]:
        """The kernel's batteries, fleets and efficiency curves, as at the start."""
        from pfcore.kernels.storage import BATTERY, FLEET, NO_FLEET

        batteries, fleets = np.zeros(len(self.batteries), BATTERY), np.zeros(len(self.controls), FLEET)
        points: list[tuple[float, float]] = []
        for record, battery in zip(batteries, self.batteries, strict=True):
            record["p_min"], record["p_max"] = battery.range_mw
            record["idle"], record["rating"], record["fleet"] = battery.idle_mw, battery.rating_mva or 1.0, NO_FLEET
            record["idle_draw"] = battery.idle_draw_mw
            record["energy_min"], record["energy_max"] = -math.inf, math.inf
            if capacity := battery.energy_mwh:
                record["capacity"], record["energy"] = capacity, capacity * battery.soc_pct / 100
                record["energy_min"] = capacity * battery.soc_min_pct / 100
                record["energy_max"] = capacity * battery.soc_max_pct / 100
            record["charge_efficiency"] = battery.charge_efficiency_pct / 100
            record["discharge_efficiency"] = battery.discharge_efficiency_pct / 100
            record["whole_steps"], record["curve_first"] = battery.whole_steps, len(points)
            points += battery.efficiency_curve or ()
            record["curve_end"] = len(points)
        for number, (fleet, control, members) in enumerate(zip(fleets, self.controls, self._members, strict=True)):
            batteries["fleet"][members], batteries["weight"][members] = number, control.weights or 1.0
            fleet["above"] = control.discharge_above_mw
            fleet["below"] = -math.inf if control.charge_below_mw is None else control.charge_below_mw
            fleet["charge_share"], fleet["resume_share"] = control.charge_pct / 100, control.resume_soc_pct / 100
        return batteries, fleets, np.array(points, float).reshape(-1, 2)

    def _charge_starts(self, index: "pd.Index | None") -> BoolArray:
        """Step by control: the steps nearest to its hour of charging."""
        from pfcore.tables.steps import hours_of_day

        starts = np.zeros((len(self._steps), len(self.controls)), bool)
        for number, control in enumerate(self.controls):
            if control.charge_hour is None or index is None:
                continue
            if (hours := hours_of_day(index)) is None:
                raise InputError(
                    f'{control.place} charges by the clock, so the profile needs times, or an index named "hour"'
                )
            starts[:, number] = np.round(hours - control.charge_hour + self._step_h / 2, 9) % 24 < self._step_h
        return starts

    def _follow_voltages(self, response: Response) -> FloatArray:
        """Vref <- Vref + (v - Vref) (1 - exp(-h / T)) after each step, within its range."""
        v_ref_pu, followers = np.empty_like(response.v_slope), self.followers.values()
        if not followers:
            return v_ref_pu
        present = np.array([each.v_ref_pu for each in followers])
        share = -np.expm1(-3600 * self._step_h / np.array([each.v_ref_time_s for each in followers]))
        lowest, highest = np.transpose([each.v_ref_range_pu for each in followers])
        is_known = ~np.isnan(response.v_at_zero_pu)
        kept = np.where(is_known, 1 + share * (response.v_slope - 1), 1.0)
        added = np.where(is_known, share * response.v_at_zero_pu, 0.0)
        for step in self._steps:
            v_ref_pu[step] = present
            present = np.minimum(np.maximum(kept[step] * present + added[step], lowest), highest)
        return v_ref_pu
