"""Regulators, capacitor controls and switch controls."""

import math
from typing import Any

from pfcore.elements import banks
from pfcore.elements.controls import CapacitorControl, TapRegulator
from pfcore.elements.line import Line
from pfcore.io.opendss.classes.base import engines_differ, leg_kv
from pfcore.io.opendss.classes.controls import CapControl, RegControl, SwtControl
from pfcore.io.opendss.classes.transformers import Transformer
from pfcore.io.opendss.lexer import ScriptError, shown
from pfcore.io.opendss.translation.parts import Parts, terminal, tidy
from pfcore.phasors import SQRT3

_LOWEST_TAP_PU = 0.01
_MIN_BAND_PU = 1e-9
# A regulator that idles is one whose band holds any working voltage.
_IDLE_BAND_PU = 0.3


def add_regulator(control: RegControl, parts: Parts) -> None:
    unit = control.transformer
    if unit is None:
        raise ScriptError('"transformer" is missing')
    if max(control.winding, control.tapwinding) > len(unit.kvs):
        raise ScriptError(f"{unit.label} has only {len(unit.kvs)} windings")
    if unit not in parts.native:
        return
    sensed, tapped = control.winding - 1, control.tapwinding - 1
    coil_v = 1000 * leg_kv(unit.kvs[sensed], unit.phases, delta=unit.deltas[sensed])
    per_volt = (control.remoteptratio if control.bus else control.ptratio) / coil_v
    low, high, steps = unit.mintaps[tapped], unit.maxtaps[tapped], unit.numtaps_each[tapped]
    if steps <= 0 or high <= low:
        raise ScriptError(f'{unit.label} needs "numtaps" above 0 and "maxtap" above "mintap"')
    step = tidy((high - low) / steps)
    if low < _LOWEST_TAP_PU:
        low += step * math.ceil((_LOWEST_TAP_PU - low) / step)
        parts.warning("a tap cannot reverse its winding here, so it stops just above zero", control)
    fields = _remote(control, unit, parts) if control.bus else _local(control, unit, per_volt)
    is_uneven = control.fwdthreshold not in (None, abs(control.revthreshold))
    if "reverse_flow" in fields and (control.idle or is_uneven):
        parts.warning(
            'near zero power it keeps its last direction here, up to "revthreshold" either way: '
            '"idle" and "fwdthreshold" are not followed',
            control,
        )
    idles = control.idleforward and "reverse_flow" in fields and not control.cogen
    parts.add(
        TapRegulator,
        control,
        transformer=unit.name,
        winding=control.winding,
        tap_winding=None if tapped == sensed else control.tapwinding,
        v_pu=control.vreg * per_volt,
        band_pu=_IDLE_BAND_PU if idles else control.band * per_volt or _MIN_BAND_PU,
        v_limit_pu=control.vlimit * control.ptratio / coil_v if control.vlimit > 0 else None,
        tap_min_pu=low,
        tap_max_pu=high,
        tap_step_pu=step,
        max_steps_at_once=max(control.maxtapchange, 0),
        delay_s=control.delay,
        inverse_time=control.inversetime,
        in_service=control.enabled and unit.enabled,
        **fields,
    )


def _remote(control: RegControl, unit: Transformer, parts: Parts) -> dict[str, Any]:
    bus, nodes = terminal(control.bus, 1, 2)
    if bus not in parts.bus_kv:
        raise ScriptError(f"bus {shown(bus)} does not exist.{parts.circuit.log.hint(bus, list(parts.bus_kv))}")
    if not unit.deltas[control.winding - 1]:
        return {"bus": bus, "bus_nodes": (nodes[0], 0)}
    return {"bus": bus, "bus_nodes": nodes}


def _local(control: RegControl, unit: Transformer, per_volt: float) -> dict[str, Any]:
    def compensation(r: float, x: float, z: float) -> dict[str, Any]:
        to_ohm = control.ptratio / control.ctprim
        # OpenDSS's forward settings decide whether it compensates, and how, in both directions.
        if control.ldc_z > 0:
            return {"z_compensation_ohm": z * to_ohm}
        return {"compensation_ohm": complex(r, x) * to_ohm} if control.r or control.x else {}

    fields = compensation(control.r, control.x, control.ldc_z)
    fields["phase"] = 1 if isinstance(control.ptphase, int) and control.ptphase > unit.phases else control.ptphase
    if control.reversible or control.cogen:
        idles = control.idlereverse and not (control.cogen or control.revneutral)
        fields["reverse_flow"] = {
            "regulates": "nothing" if control.revneutral else "load_side" if control.cogen else "source_side",
            "threshold_mw": abs(control.revthreshold) / 1000,
            # An idle zone holds the taps from the moment that the power enters it.
            "changeover_delay_s": 0.0 if idles else control.revdelay,
            "v_pu": control.revvreg * per_volt,
            "band_pu": _IDLE_BAND_PU if idles else control.revband * per_volt or _MIN_BAND_PU,
            **compensation(control.revr, control.revx, control.rev_z),
        }
    return fields


def add_capacitor_control(control: CapControl, parts: Parts) -> None:
    if control.type == "follow":
        raise ScriptError('the type "follow" is not supported')
    if control.capacitor is None or (control.element is None and control.type != "time"):
        raise ScriptError('"capacitor" or "element" is missing')
    if control.capacitor not in parts.native or (control.element and control.element not in parts.native):
        return
    bank = parts.native[control.capacitor]
    if not isinstance(bank, banks.Capacitor) or bank.steps != len(control.capacitor.states):
        raise ScriptError("only a shunt bank of equal steps can be controlled")
    to_earth = False
    if bank.connection != "wye" and (control.type == "voltage" or control.voltoverride):
        to_earth = isinstance(control.ptphase, str) or not control.capacitor.conn
        if not to_earth and control.capacitor.phases != 3:
            raise ScriptError('OpenDSS senses the wrong voltage for a delta bank of few phases. Give "ptphase=avg"')
    per_phase = to_earth or (bank.connection == "wye" and len(bank.nodes) > 1)
    per_volt = control.ptratio / (1000 * (bank.kv or 0) / (SQRT3 if per_phase else 1))
    scales = {
        "voltage": ("v_pu", per_volt),
        "current": ("a", control.ctratio),
        "kvar": ("mvar", 0.001),
        "time": ("hour", 1),
        "pf": ("power_factor", 1),
    }
    unit, scale = scales[control.type]
    end, phase = _ammeter(control) if control.type == "current" else (control.terminal, control.ptphase)
    fields: dict[str, Any] = {f"on_{unit}": control.onsetting * scale, f"off_{unit}": control.offsetting * scale}
    if control.type == "pf":
        fields["least_q_pct"] = control.pctminkvar
    if control.type == "time" and parts.circuit.hour % 24:
        parts.warning("a single solve is at midnight here, not at the hour that the script sets", control)
    if control.type == "time" and control.onsetting > control.offsetting > 0 and not all(control.capacitor.states):
        parts.warning("this bank is on from midnight here, where OpenDSS waits for its hour to come round", control)
    if control.voltoverride and control.type != "voltage":
        if control.vbus and control.element and control.vbus.lower() != parts.terminals[control.element][0][0]:
            raise ScriptError('an override by the voltage of another bus, "vbus", is not supported')
        fields |= {"v_min_pu": control.vmin * per_volt, "v_max_pu": control.vmax * per_volt}
        if control.ptphase != phase:
            fields["v_phase"] = control.ptphase
        if not any(control.capacitor.states) and not control.capacitor.is_wholly_open:
            parts.warning(
                '"vmin" acts at once here, where OpenDSS waits until a bank without steps has switched', control
            )
    measured = parts.native[control.element] if control.element else None
    parts.add(
        CapacitorControl,
        control,
        capacitor=bank.name,
        element=measured and f"{measured.kind}.{measured.name}",
        terminal=end,
        phase=phase,
        senses_to_earth=to_earth,
        on_delay_s=control.delay,
        off_delay_s=control.delayoff,
        in_service=control.enabled and bank.in_service and (measured is None or measured.in_service),
        **fields,
    )


def _ammeter(control: CapControl) -> tuple[int, int | str]:
    """The terminal and phase whose current OpenDSS takes."""
    bank, measured = control.capacitor, control.element
    if isinstance(control.ctphase, str):
        # It combines only as many conductors as the bank has phases.
        if bank and measured and bank.phases != measured.phases:
            if bank.phases > 1:
                raise ScriptError('"ctphase" must be a number, since the bank and the element differ in phases')
            return control.terminal, 1
    elif not control.voltoverride:
        # It takes a single phase at the first terminal, whichever is named.
        return 1, control.ctphase
    elif control.terminal > 1 and isinstance(measured, Transformer):
        raise ScriptError('OpenDSS would take the current of winding 1 but the voltage of another. Give "ctphase=avg"')
    return control.terminal, control.ctphase


def _warn_of_engines(control: SwtControl, parts: Parts) -> None:
    waits = control.action != control.state
    if waits and control.lock and not control.acts_for_normal:
        ours, epri = 'drops an "action" once it is locked', "has carried it out"
    elif waits and control.acts_for_normal and not control.lock:
        ours, epri = 'moves the switch to its "normal" state', "leaves it"
    elif control.found_open and not control.action:
        ours, epri = "leaves open a switch that was opened before its control was made", "closes it"
    else:
        return
    parts.warning(engines_differ(ours, f'{epri}. Give "state"'), control)


def add_switch_control(control: SwtControl, parts: Parts) -> None:
    if control.switched is None:
        raise ScriptError('"switchedobj" is missing')
    _warn_of_engines(control, parts)
    if control.enabled and not control.lock and control.action != control.state and control.switched in parts.native:
        line = parts.native[control.switched]
        if not isinstance(line, Line) or control.switchedterm not in (1, 2):
            raise ScriptError('"action" is supported only for the two ends of a line. Give "state" instead')
        operation = f"{'open' if control.action else 'close'}_{'from' if control.switchedterm == 1 else 'to'}"
        parts.replace_line(control.switched, line.updated(pending_switching=operation))
