"""Storage, and the StorageController that shaves peaks with it."""

from typing import Any

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.elements import storage
from pfcore.io.opendss.classes.inverter_controls import StorageController
from pfcore.io.opendss.classes.inverters import Storage, with_hysteresis
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.injections import add_injections
from pfcore.io.opendss.translation.inverter_controls import mode_of, points_of, reactive_limits, voltage_curves
from pfcore.io.opendss.translation.inverters import inverter_patterns, only_pattern, stated_reactive, warn_of_priority
from pfcore.io.opendss.translation.parts import PHASES, Parts

_MIN_EFFICIENCY = 1e-3


def add_storage(unit: Storage, parts: Parts) -> None:
    patterns, share = inverter_patterns(storage.Storage, unit, parts)
    if unit.dispmode in ("loadlevel", "price") and unit.has_triggers:
        _dispatch_by_level(unit, parts)
    control, has_profile = parts.inverter_controls.get(unit), len(parts.columns.hours) > 0
    is_controlled = control is not None or _is_in_a_fleet(unit, parts)
    if not is_controlled and (len(patterns) != 1 or patterns[0][1] != 1 or share != 1 or not _has_energy(unit)):
        if has_profile:
            parts.warning("this storage keeps its output throughout the profile: its energy is not followed", unit)
        add_injections(unit, patterns, share * unit.output(), parts)
        return
    if not _has_energy(unit):
        raise ScriptError('under a control, "kwhrated" and the efficiencies must be above 0, and no share over 100 %')
    name = parts.unique(storage.Storage, unit.name)
    fields = {"name": name, "bus": parts.terminals[unit][0][0], **_energy_fields(unit)}
    fields["p_mw"] = unit.asked_kw() / 1000 if unit.state else 0.0
    if control is not None:
        if mode_of(control) in ("wattpf", "wattvar"):
            raise ScriptError(f"{control.label}: watt-pf and watt-var are not supported for storage")
        fields |= voltage_curves(control, unit, unit.kwrated, parts)
        if "volt_var" not in fields:
            warn_of_priority(unit, unit.kwrated, parts)
    if "volt_var" not in fields:
        fields |= stated_reactive(unit)
        if unit.kvar if unit.holds_kvar else abs(unit.pf) != 1:
            fields |= reactive_limits(unit, unit.kwrated)
    native = only_pattern(patterns, share).updated(**fields)
    if not (is_controlled or has_profile) and not _gives_same_output(native, unit):
        # OpenDSS's rules at the limits have oddities that only its own output shows.
        output = unit.output() / 1000
        native = patterns[0][0].updated(name=name, bus=native.bus, p_mw=output.real, q_mvar=output.imag)
    elif native.q_from_mw or native.q_full_from_mw or (unit.varfollowinverter and unit.pct_cutout > 0):
        parts.warning(
            'while it is idle, "%pminnovars", "%pminkvarmax" and "varfollowinverter" act differently here', unit
        )
    parts.keep(unit, native)
    if has_profile and unit.follows_shape:
        parts.columns.values[f"storage.{name}.p_mw"] = _asked_kw(unit, parts) / 1000


def _dispatch_by_level(unit: Storage, parts: Parts) -> None:
    circuit = parts.circuit
    growth = (1 + circuit.growth_pct / 100) ** (circuit.year - 1 if circuit.year else 0)
    unit.state = unit.state_at(
        circuit.price if unit.dispmode == "price" else circuit.load_multiplier * growth, unit.state
    )
    unit.finish()
    if len(parts.columns.hours):
        parts.warning(
            "the profile has no price or load level, so this storage keeps to the state that they give now", unit
        )


def _is_in_a_fleet(unit: Storage, parts: Parts) -> bool:
    controllers = parts.circuit.objects[StorageController.kind].values()
    return any(isinstance(each, StorageController) and each.enabled and each.names(unit) for each in controllers)


def _has_energy(unit: Storage) -> bool:
    shares = (unit.pct_effcharge / 100, unit.pct_effdischarge / 100)
    stored = unit.kwhrated > 0 and all(0 <= kwh <= unit.kwhrated for kwh in (unit.kwhstored, unit.reserve_kwh))
    return stored and all(0 < share <= 1 for share in shares) and min(unit.pct_idlingkw, unit.pct_kwrated) >= 0


def _energy_fields(unit: Storage) -> dict[str, Any]:
    most_mw = unit.kwrated * unit.pct_kwrated / 1e5
    return {
        "p_max_mw": most_mw,
        "p_min_mw": -most_mw,
        "idle_mw": unit.kwrated * unit.pct_idlingkw / 1e5,
        "energy_mwh": unit.kwhrated / 1000,
        "soc_pct": min(100 * unit.kwhstored / unit.kwhrated, 100.0),
        "soc_min_pct": min(100 * unit.reserve_kwh / unit.kwhrated, 100.0),
        "charge_efficiency_pct": unit.pct_effcharge,
        "discharge_efficiency_pct": unit.pct_effdischarge,
        "efficiency_curve": points_of(unit.effcurve, _MIN_EFFICIENCY, 1.0) if unit.effcurve else None,
        "whole_steps": True,
    }


def _gives_same_output(native: storage.Storage, unit: Storage) -> bool:
    plain = native.updated(three_wire=False)
    return not plain.has_own_equations and bool(np.isclose(1000 * complex(*plain.base_output()), unit.output(), 1e-9))


def _asked_kw(unit: Storage, parts: Parts) -> FloatArray:
    """At each step, whatever its energy."""
    columns = parts.columns
    shape = columns.shape_of(unit)
    level = columns.sampled(shape, shape.y) if shape else np.ones(len(columns.hours))
    if unit.dispmode == "follow":
        kw = unit.kwrated * level
    else:
        if not unit.chargetrigger and unit.timechargetrig > 0:
            parts.warning('without "chargetrigger", the charge that starts by the clock ends at a discharge here', unit)
        is_due = (np.abs(columns.hours % 24 - unit.timechargetrig) < columns.hours[0]) & (unit.timechargetrig > 0)
        states, state = np.zeros(len(level)), unit.state
        for step, each in enumerate(level.tolist()):
            stays = state > 0 and not 0 != unit.dischargetrigger > each
            state = unit.state_at(
                each, 0 if state < 0 and not unit.chargetrigger and 0 != unit.dischargetrigger < each else state
            )
            states[step] = state = -1 if is_due[step] and not stays else state
        kw = unit.kwrated * states * np.where(states > 0, unit.pct_discharge, unit.pct_charge) / 100
    stays_on, comes_on = (np.abs(kw) >= _threshold_kw(unit, pct, kw) for pct in (unit.pct_cutout, unit.pct_cutin))
    return np.where(with_hysteresis(stays_on, comes_on, at_first=unit.is_on), kw, 0.0)


def _threshold_kw(unit: Storage, pct: float, kw: FloatArray) -> FloatArray:
    dc_kw = unit.kva * pct / 100
    return np.where(kw > 0, dc_kw * unit.efficiency(dc_kw), dc_kw / unit.efficiency(dc_kw))


def add_storage_controller(control: StorageController, parts: Parts) -> None:
    if not control.enabled:
        raise ScriptError("it is disabled")
    for field, supported in (("modedischarge", ("peakshave",)), ("modecharge", ("time", "peakshavelow"))):
        if getattr(control, field) not in supported:
            raise ScriptError(f'"{field}={getattr(control, field)}" is not supported')
    if control.seasons > 1:
        raise ScriptError('"seasons" is not supported')
    if control.element is None:
        raise ScriptError('"element" is missing')
    every = control.units()
    weights = dict(zip(every, (*control.weights, *[1.0] * len(every)), strict=False))
    units = [unit for unit in every if isinstance(unit, Storage) and unit.enabled and unit in parts.native]
    if not units:
        parts.warning("it has no storage to control", control)
    if not units or control.element not in parts.native:
        return
    if any(unit.pct_cutin > 0 or unit.pct_cutout > 0 for unit in units):
        parts.warning('its storage runs at any power here, whatever "%cutin" and "%cutout" say', control)
    if len(parts.columns.hours) and any(unit.state for unit in units):
        parts.warning("between peaks its storage goes back to the state that the script gives it", control)
    if len(units) > 1 and len(parts.columns.hours):
        parts.warning(
            'its batteries share the power by "weights" at each step here. In OpenDSS only the changes are so shared, '
            "so the shares can differ once one of them has stopped or reached its rating",
            control,
        )
    fields: dict[str, Any] = {"resume_soc_pct": 100 * control.resetlevel}
    if control.modecharge == "peakshavelow":
        fields["charge_below_mw"] = control.kwtargetlow / 1000
    elif control.timechargetrigger > 0:
        fields |= {"charge_hour": control.timechargetrigger % 24, "charge_pct": control.pct_ratecharge}
    parts.add(
        storage.StorageControl,
        control,
        storage=[parts.native[unit].name for unit in units],
        weights=[weights[unit] for unit in units] if control.weights else None,
        element=parts.native[control.element].reference,
        terminal=control.terminal,
        phase=_measured_phase(control, parts),
        discharge_above_mw=control.kwtarget / 1000,
        **fields,
    )


def _measured_phase(control: StorageController, parts: Parts) -> int | str:
    element, phase = control.element, control.monphase
    assert element is not None
    if phase == "mean" or element.phases == 1:
        return "total"
    nodes = parts.terminals[element][min(control.terminal, element.terminals) - 1][1]
    if isinstance(phase, int) and not (phase <= len(nodes) and nodes[phase - 1] in PHASES):
        raise ScriptError(f'"monphase" is {phase}, which is no phase of {element.label}')
    return nodes[phase - 1] if isinstance(phase, int) else phase
