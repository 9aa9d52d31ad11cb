"""Inverters that are solved for, batteries under a control, and STATCOMs."""

from functools import cached_property
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.base import MEGA, PHASES
from pfcore.elements.inverter import Inverter, PVSystem
from pfcore.elements.kinds import KINDS, kinds_of
from pfcore.elements.statcom import Statcom
from pfcore.elements.wiring import STAR
from pfcore.io.opendss.translation.inverter_controls import WIDEST_X, bounded
from pfcore.io.opendss.writer import shunts
from pfcore.io.opendss.writer.script import AT_SOLVED_POINT, Script
from pfcore.io.opendss.writer.shapes import Shapes
from pfcore.io.opendss.writer.supplies import add_currents
from pfcore.model.primitives import EARTH, LoadModel, Quantity
from pfcore.network.names import Directory
from pfcore.phasors import SQRT3, TO_SEQUENCE
from pfcore.powerflow import solve_profile
from pfcore.results.flows import Flows, replayed_flows

_AS_SOLVED = (
    "Inverters and batteries whose controls OpenDSS lacks are written as generators with the output that they were "
    "solved to have, which holds for this network and profile only"
)
# Small steps keep OpenDSS's own iteration stable on a steep curve.
_CLOSELY = {
    **dict.fromkeys(("deltaq_factor", "deltap_factor"), 0.1),
    **dict.fromkeys(("voltagechangetolerance", "varchangetolerance", "activepchangetolerance"), 1e-8),
}
CONTROL_ITERATIONS = 2000
_NO_EDGE_PU = 1000.0


class Converters:
    def __init__(self, script: Script, shapes: Shapes) -> None:
        self._script, self._shapes, net = script, shapes, script.net
        directory = Directory(net)
        names = [name for control in net.storage_controls if control.in_service for name in control.storage]
        in_fleets = {net.storage[directory.find(name, "storage").position].reference for name in names}
        self.inverters: dict[int, Inverter] = {
            script.element_index(inverter): inverter
            for kind in kinds_of(Inverter)
            for inverter in getattr(net, kind.field)
            if inverter.has_own_equations or inverter.reference in in_fleets
        }
        """By element index: those that are written here."""
        self.has_controls = False

    def add_all(self) -> None:
        for element_index, inverter in self.inverters.items():
            if not (isinstance(inverter, PVSystem) and self._add_with_control(element_index, inverter)):
                self._add_as_solved(element_index, inverter)
            if inverter.negative_admittance_pu:
                y_va = inverter.negative_admittance_pu * MEGA * (inverter.rating_mva or 0)
                shunts.add_negative_sequence_admittance(inverter, y_va, self._script)
            self._shapes.count_as_written(self._inputs(element_index).tolist())
        for statcom in self._script.net.statcoms:
            self._add_statcom(statcom)

    def _inputs(self, element_index: int, quantity: Quantity | None = None) -> Any:
        settings = self._script.circuit.settings
        is_own = settings.element_index == element_index
        return np.flatnonzero(is_own if quantity is None else is_own & (settings.quantity == quantity))

    def _add_statcom(self, statcom: Statcom) -> None:
        script = self._script
        flows = script.solution.flows
        element_index, _, _, current = flows.paths
        ends = [(statcom.bus, nodes) for nodes in zip(*statcom.wiring.pairs, strict=True)]
        add_currents(statcom, ends, -current[0, element_index == script.element_index(statcom)], script, {})
        script.remark(f"STATCOMs {AT_SOLVED_POINT}", statcom)

    def _add_as_solved(self, element_index: int, inverter: Inverter) -> None:
        script = self._script
        va = complex(_delivered_va(element_index, inverter, script.solution.flows)[0])
        by_step = self._by_step[element_index] if script.net.profile is not None else None
        script.remark(_AS_SOLVED, inverter)
        if not inverter.three_wire:
            rows = np.flatnonzero(script.circuit.legs.element_index == element_index)
            shunts.add_power(inverter, rows, script, self._shapes, solved=(-va, None if by_step is None else -by_step))
            return
        follows = {} if by_step is None else self._shapes.of_actual(inverter.name, by_step / 1000)
        place = {"phases": 3, "bus1": script.bus(inverter.bus, inverter.nodes), "conn": "delta"}
        model = {"kv": inverter.kv or script.kv(inverter.bus), "model": 7, "balanced": True, "vminpu": 0.01}
        script.new("Generator", inverter, **place, **model, **follows, kw=va.real / 1000, kvar=va.imag / 1000)

    @cached_property
    def _by_step(self) -> dict[int, ComplexArray]:
        """What each delivers through the profile. It is zero at a step that has no solution."""
        net = self._script.net
        run = solve_profile(net, buses=[self._script.circuit.bus_names[0]]).time_series
        va = {
            element_index: np.zeros(len(run.compiled_profile.pattern_of), complex) for element_index in self.inverters
        }
        for steps, flows in replayed_flows(net, run):
            for element_index, inverter in self.inverters.items():
                va[element_index][steps] = _delivered_va(element_index, inverter, flows)
        return va

    def _add_with_control(self, element_index: int, unit: PVSystem) -> bool:
        """As a PVSystem under an InvControl, if those can do as it does."""
        script, p_inputs = self._script, self._inputs(element_index, Quantity.P)
        place, sensing, band = _place(unit, script), _sensing(unit, script), _band(unit)
        follows_own_reference = unit.v_ref_time_s or self._shapes.varies(
            self._inputs(element_index, Quantity.SET_POINT)
        )
        has_other_rules = (
            *(unit.watt_pf, unit.watt_var, unit.q_from_mw, unit.q_full_from_mw, unit.q_mvar, unit.q_shape),
            *(unit.priority == "power_factor", unit.power_factor and unit.priority == "q", follows_own_reference),
            unit.power_factor is None and self._shapes.varies(self._inputs(element_index, Quantity.Q)),
        )
        kw = -script.circuit.settings.value[p_inputs].sum() / 1000
        if not (unit.volt_var or unit.volt_watt) or any(has_other_rules) or kw < 0:
            return False
        if place is None or sensing is None or band is None:
            return False
        kva = 1000 * (unit.rating_mva or 0)
        absorbed_kvar = kva if unit.q_min_mvar is None else min(-1000 * unit.q_min_mvar, kva)
        delivered_kvar = kva if unit.q_max_mvar is None else min(1000 * unit.q_max_mvar, kva)
        mode: dict[str, Any] = {"combimode": "vv_vw"}
        if not (unit.volt_var and unit.volt_watt):
            mode = {"mode": "voltvar" if unit.volt_var else "voltwatt"}
        if unit.volt_var:
            low, high, mode["refreactivepower"] = -1.0, 1.0, "varaval"
            if unit.volt_var_base == "rating":
                # The limits go into the curve, so that OpenDSS's base for it can be the rating.
                low, high, mode["refreactivepower"] = -absorbed_kvar / kva, delivered_kvar / kva, "varmax"
                absorbed_kvar = delivered_kvar = kva
            mode["vvc_curve1"] = self._curve(unit, np.add(unit.volt_var, [unit.v_ref_pu - 1, 0]), low, high)
        if unit.volt_watt:
            mode["voltwatt_curve"] = self._curve(unit, np.array(unit.volt_watt), 0.0, 1.0)
            mode["voltwattyaxis"] = "kvaratingpu" if unit.volt_watt_base == "rating" else "pavailablepu"
        # No multiple of nothing gives a power.
        kw = kw or 1e-12 * kva
        name = script.new(
            "PVSystem",
            unit,
            **place,
            **band,
            **{"kva": kva, "pmpp": kva, "pct_pmpp": 1000, "irradiance": kw / kva, "pct_cutin": 0, "pct_cutout": 0},
            **{"kvarmax": delivered_kvar, "kvarmaxabs": absorbed_kvar, "wattpriority": unit.priority == "p"},
            **{"pf": unit.power_factor, "balanced": unit.three_wire},
            **self._shapes.of_input(p_inputs[0], -1000 * kw / len(p_inputs)),
        )
        if unit.in_service:
            script.new("InvControl", unit.name, derlist=[f"PVSystem.{name}"], **mode, **sensing, **_CLOSELY)
            self.has_controls = True
        return True

    def _curve(self, unit: Inverter, points: Any, low: float, high: float) -> str:
        """OpenDSS carries a curve on past its ends, so it gets level ones."""
        x = np.unique([*WIDEST_X, *points[:, 0]])
        corners = np.array(bounded(x, np.interp(x, *points.T), low, high))
        x = np.unique([*WIDEST_X, *corners[:, 0]])
        return self._script.new("XYCurve", unit.name, npts=len(x), xarray=x, yarray=np.interp(x, *corners.T))


def _delivered_va(element_index: int, inverter: Inverter, flows: Flows) -> ComplexArray:
    """At each step: in the positive sequence if it is three-wire, and else at its rated voltage."""
    if not inverter.has_own_equations:
        legs = flows.model.legs
        own = legs.element_index == element_index
        return -(flows.settings[:, legs.p[own]] + 1j * flows.settings[:, legs.q[own]]).sum(axis=1)
    table = flows.model.devices["inverters"]
    (row,) = np.flatnonzero(table.element_index == element_index)
    va_pu = flows.x[:, table.unknowns["power"][row]]
    if inverter.three_wire:
        v1_pu = flows.x[:, table.unknowns["nodes"][row]] @ TO_SEQUENCE[1] * table.others["per_v"][row]
        va_pu = -v1_pu * flows.x[:, table.unknowns["current"][row]].conj()
    return np.asarray(va_pu * table.others["rating_va"][row])


def _band(unit: Inverter) -> dict[str, float] | None:
    """The edges with which OpenDSS's constant power is the unit's law."""
    law = unit.load_model
    if law._replace(v_min=0.0, v_max=np.inf) != LoadModel():
        return None
    return {"vminpu": law.v_min, "vmaxpu": min(law.v_max, _NO_EDGE_PU)}


def _leg_kv(unit: Inverter, script: Script) -> float:
    if unit.kv:
        return unit.kv * unit.wiring.volts_per_kv / 1000
    return script.kv(unit.bus) / (1 if set(unit.wiring.pairs[0]) <= set(PHASES) else SQRT3)


def _place(unit: Inverter, script: Script) -> dict[str, Any] | None:
    """Its connection, if it can be one object."""
    wiring = unit.wiring
    if wiring.star == STAR or wiring.earthing_ohm is not None:
        return None
    kv = np.full(len(wiring.pairs), _leg_kv(unit, script))
    places = list(shunts.places(unit.bus, list(wiring.pairs), kv, script, together=True))
    return places[0][-1] if len(places) == 1 else None


def _sensing(unit: Inverter, script: Script) -> dict[str, Any] | None:
    """The mean of the line voltages stands for the positive sequence: they differ by a quarter of VUF squared."""
    calculation = {"monvoltagecalc": "avg" if unit.sensing == "mean" else unit.sensing}
    if not unit.monitored and all(end == EARTH for _, end in unit.wiring.pairs):
        return calculation
    voltages: list[tuple[str, Any, float]] = [(unit.bus, pair, _leg_kv(unit, script)) for pair in unit.wiring.pairs]
    if unit.monitored:
        voltages = []
        for each in unit.monitored:
            is_between_phases = len(each.nodes) > 1 and set(each.nodes) <= set(PHASES)
            kv = each.kv or script.kv(each.bus) / (1 if is_between_phases else SQRT3)
            pairs = zip(each.nodes, np.roll(each.nodes, -1), strict=True) if len(each.nodes) == 3 else [each.nodes]
            voltages += [(each.bus, pair, kv) for pair in pairs]
    if any(len(each.nodes) == 3 for each in unit.monitored) or (unit.three_wire and not unit.monitored):
        if len(voltages) > 3:
            return None
        calculation = {"monvoltagecalc": "avg"}
    if not all(set(pair) <= set(PHASES) and _is_in_order(bus, script) for bus, pair, _ in voltages):
        return None
    return {
        **calculation,
        "monbus": [script.bus(bus, pair) for bus, pair, _ in voltages],
        "monbusesvbase": [1000 * kv for _, _, kv in voltages],
    }


def _is_in_order(bus: str, script: Script) -> bool:
    """OpenDSS takes the numbers in "monbus" as places in the order in which the bus's nodes were first named."""
    return all(
        tuple(nodes[:3]) == PHASES
        for kind in KINDS.values()
        if kind.record.makes_buses
        for element in getattr(script.net, kind.field)
        for name, nodes in element.terminals()
        if name.casefold() == bus.casefold()
    )
