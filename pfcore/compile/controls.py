"""Turns each control into a rule of numbers, bound to the elements that it acts on and measures at."""

import math
from typing import Any

import numpy as np

from pfcore.elements.controls import CapacitorControl, ReverseFlow, TapRegulator
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError
from pfcore.model.controls import ControlBinding, ControlKind, Measured, Phases, Regulates, Rule
from pfcore.model.primitives import Model
from pfcore.network import Network
from pfcore.network.names import BusNumbers, Directory
from pfcore.phasors import SQRT3


def bind_controls(network: Network, buses: BusNumbers, directory: Directory, model: Model) -> list[ControlBinding]:
    """For the tap regulators, then the capacitor controls, then the changeovers of the regulators that can reverse."""
    if not network.tap_regulators and not network.capacitor_controls:
        return []

    def find(reference: str, kind: str | None = None) -> tuple[int, Any]:
        field, position = directory.find(reference, kind)
        return model.first_index[ELEMENT_FIELDS[field].kind] + position, getattr(network, field)[position]

    bindings: list[ControlBinding] = []
    changeovers: list[ControlBinding] = []
    first_changeover = len(network.tap_regulators) + len(network.capacitor_controls)
    for element_index, regulator in enumerate(network.tap_regulators, model.first_index["tap_regulator"]):
        target, transformer = find(regulator.transformer, "transformer")
        rule = _tap_rule(regulator, transformer)
        if regulator.reverse_flow:
            rule = rule._replace(changeover=first_changeover + len(changeovers))
            reverse_rule = _changeover_rule(regulator.reverse_flow, rule.winding)
            changeovers.append(ControlBinding(element_index, target, target, 0.0, reverse_rule))
        tap_pu = transformer.windings[rule.tap_winding].tap_pu
        remote_bus = buses[regulator.bus] if regulator.bus else None
        bindings.append(
            ControlBinding(element_index, target, target, tap_pu, rule, remote_bus, regulator.bus_nodes or ())
        )
    for element_index, control in enumerate(network.capacitor_controls, model.first_index["capacitor_control"]):
        target, bank = find(control.capacitor, "capacitor")
        monitored, element = find(control.element) if control.element else (target, bank)
        bus, nodes = element.terminals()[control.terminal - 1]
        rule = _capacitor_rule(control, bank, model.bus_kv[buses[bank.bus]], len(nodes))
        bindings.append(
            ControlBinding(element_index, target, monitored, bank.steps_at_start, rule, buses[bus], tuple(nodes))
        )
    return bindings + changeovers


def _phase(phase: int | str) -> int:
    return phase - 1 if isinstance(phase, int) else Phases[phase.upper()]


def _tap_rule(regulator: TapRegulator, transformer: Any) -> Rule:
    sensed = transformer.wired_windings[regulator.winding - 1]
    return Rule(
        ControlKind.TAP,
        rated_v=sensed.kv * sensed.wiring.volts_per_kv,
        phase=_phase(regulator.phase),
        delay_s=regulator.delay_s,
        winding=regulator.winding - 1,
        tap_winding=(regulator.tap_winding or regulator.winding) - 1,
        v_pu=regulator.v_pu,
        band_pu=regulator.band_pu,
        compensation_ohm=regulator.compensation_ohm,
        z_compensation_ohm=regulator.z_compensation_ohm,
        v_limit_pu=regulator.v_limit_pu or math.inf,
        tap_min_pu=regulator.tap_min_pu,
        tap_max_pu=regulator.tap_max_pu,
        tap_step_pu=regulator.tap_step_pu,
        max_steps_at_once=regulator.max_steps_at_once,
        inverse_time=regulator.inverse_time,
    )


def _changeover_rule(reverse: ReverseFlow, winding: int) -> Rule:
    return Rule(
        ControlKind.CHANGEOVER,
        delay_s=reverse.changeover_delay_s,
        winding=winding,
        regulates=Regulates[reverse.regulates.upper()],
        v_pu=reverse.v_pu,
        band_pu=reverse.band_pu,
        compensation_ohm=reverse.compensation_ohm,
        z_compensation_ohm=reverse.z_compensation_ohm,
        threshold_mw=reverse.threshold_mw,
    )


def _capacitor_rule(control: CapacitorControl, bank: Any, bus_kv: float, conductors: int) -> Rule:
    if isinstance(control.v_phase, int) and control.v_phase > conductors:
        raise InputError(f'{control.place}: "v_phase" is {control.v_phase}, but it senses only {conductors}')
    ((measured, (on, off)),) = control.thresholds().items()
    if measured == "power_factor":
        on, off = (math.copysign(math.acos(abs(factor)), factor) for factor in (on, off))
    is_wye = bank.connection == "wye"
    rated_v = bank.kv * bank.wiring.volts_per_kv if bank.kv else 1000 * bus_kv / (SQRT3 if is_wye else 1.0)
    if not is_wye and control.senses_to_earth:
        rated_v /= SQRT3
    return Rule(
        ControlKind.CAPACITOR,
        rated_v=rated_v,
        phase=_phase(control.phase),
        delay_s=control.on_delay_s,
        measured=Measured[measured.upper()],
        on=on,
        off=off,
        v_phase=_phase(control.v_phase or control.phase),
        senses_lines=not is_wye and conductors > 1 and not control.senses_to_earth,
        v_min_pu=control.v_min_pu or 0.0,
        v_max_pu=control.v_max_pu or math.inf,
        off_delay_s=control.off_delay_s,
        steps=bank.steps,
        bank_mvar=float(np.sum(bank.q_mvar)),
        least_q_pct=control.least_q_pct,
    )
