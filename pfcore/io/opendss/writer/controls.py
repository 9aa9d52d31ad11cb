"""Tap regulators and capacitor controls. Each function says whether OpenDSS can do as the control does."""

import math
from typing import Any

from pfcore.elements.controls import CapacitorControl, ReverseFlow, TapRegulator
from pfcore.io.opendss.writer.script import Script
from pfcore.io.opendss.writer.transformers import Written
from pfcore.phasors import SQRT3

_RELAY_V, _CT_PRIMARY_A = 120.0, 100.0
_TYPES = {"voltage": "voltage", "current": "current", "reactive_power": "kvar", "power_factor": "pf", "time": "time"}


def add_regulator(regulator: TapRegulator, unit: Any, written: Written | None, script: Script) -> bool:
    steps, back = (regulator.tap_max_pu - regulator.tap_min_pu) / regulator.tap_step_pu, regulator.reverse_flow
    settings: list[TapRegulator | ReverseFlow] = [regulator, *([back] if back else [])]
    by_magnitude = [each.z_compensation_ohm != 0 for each in settings]
    is_mixed = any(each.compensation_ohm for each in settings) and any(by_magnitude)
    only_back = (
        back
        and (back.compensation_ohm or back.z_compensation_ohm)
        and not (regulator.compensation_ohm or by_magnitude[0])
    )
    if written is None or regulator.phase == "mean" or not math.isclose(steps, round(steps)) or not steps:
        return False
    if (
        is_mixed
        or only_back
        or regulator.z_compensation_ohm < 0
        or (regulator.bus and isinstance(regulator.phase, str))
    ):
        return False
    sensed, tapped = regulator.winding - 1, (regulator.tap_winding or regulator.winding) - 1
    winding = unit.wired_windings[sensed]
    pt_ratio = winding.kv * winding.wiring.volts_per_kv / _RELAY_V
    phase = (
        regulator.phase if isinstance(regulator.phase, str) else written.limbs[sensed].index(regulator.phase - 1) + 1
    )
    remote = None
    if regulator.bus:
        start, end = regulator.bus_nodes or winding.wiring.pairs[int(regulator.phase) - 1]
        is_delta = len(written.limbs[sensed]) == 3 and winding.connection == "delta"
        if end < 0 or bool(end) != is_delta:
            return False
        remote, phase = script.bus(regulator.bus, [start, end]), 1

    def in_volts(each: TapRegulator | ReverseFlow, prefix: str, by_size: str) -> dict[str, float]:
        z = each.compensation_ohm * _CT_PRIMARY_A / pt_ratio
        volts = {"vreg": each.v_pu * _RELAY_V, "band": each.band_pu * _RELAY_V, "r": z.real, "x": z.imag}
        return {prefix + name: value for name, value in volts.items()} | {
            by_size: each.z_compensation_ohm * _CT_PRIMARY_A / pt_ratio
        }

    tap_winding = written.windings.index(tapped) + 1
    taps = {"mintap": regulator.tap_min_pu, "maxtap": regulator.tap_max_pu, "numtaps": round(steps)}
    script.add(f"Edit Transformer.{written.name}", wdg=tap_winding, **taps)
    properties: dict[str, Any] = {
        "transformer": written.name,
        "winding": written.windings.index(sensed) + 1,
        "tapwinding": tap_winding,
        "ptratio": pt_ratio,
        "ctprim": _CT_PRIMARY_A,
        **in_volts(regulator, "", "ldc_z"),
        "ptphase": phase,
        "bus": remote,
        "vlimit": regulator.v_limit_pu and regulator.v_limit_pu * _RELAY_V,
        "maxtapchange": regulator.max_steps_at_once,
        "delay": regulator.delay_s,
        "inversetime": regulator.inverse_time,
    }
    if back:
        properties |= {
            "cogen" if back.regulates == "load_side" else "reversible": True,
            **in_volts(back, "rev", "rev_z"),
        }
        properties |= {"revthreshold": 1000 * back.threshold_mw, "revdelay": back.changeover_delay_s}
        properties["revneutral"] = back.regulates == "nothing"
    script.new("RegControl", regulator, **properties)
    return True


def add_capacitor_control(control: CapacitorControl, bank: Any, measured: Any, rated_v: float, script: Script) -> bool:
    objects = script.objects[measured.reference]
    is_shared = any(section.corridor for section in getattr(measured, "all_sections", ()))
    if is_shared or not objects or (len(objects) > 1 and measured.kind != "line"):
        return False
    if (
        measured.kind == "transformer"
        and (measured.no_load_loss_pct or measured.magnetising_pct)
        and measured.core_winding != 2
    ):
        return False
    ((quantity, (on, off)),) = control.thresholds().items()
    scale = {"voltage": _RELAY_V, "reactive_power": 1000.0}.get(quantity, 1.0)
    ptphase, ctphase = ("avg" if each == "mean" else each for each in (control.v_phase or control.phase, control.phase))
    if quantity == "current" and measured.kind == "transformer" and control.terminal > 1 and isinstance(ctphase, int):
        return False
    if bank.connection != "wye" and (quantity == "voltage" or control.v_min_pu or control.v_max_pu):
        # OpenDSS senses a line voltage for one phase, and the voltages to earth for several.
        if control.senses_to_earth == isinstance(ptphase, int) or (len(bank.nodes) < 3 and isinstance(ptphase, int)):
            return False
        rated_v /= SQRT3 if control.senses_to_earth else 1
    properties: dict[str, Any] = {
        "capacitor": script.objects[bank.reference][0].partition(".")[2],
        "element": objects[0 if control.terminal == 1 else -1],
        "terminal": control.terminal,
        "type": _TYPES[quantity],
        **{"ptratio": rated_v / _RELAY_V, "ctratio": 1, "ptphase": ptphase, "ctphase": ctphase},
        **{"onsetting": on * scale, "offsetting": off * scale, "pctminkvar": control.least_q_pct},
        **{"delay": control.on_delay_s, "delayoff": control.off_delay_s, "deadtime": 0},
    }
    if control.v_min_pu or control.v_max_pu:
        if quantity == "voltage":
            return False
        limits = {"vmin": (control.v_min_pu or 1e-6) * _RELAY_V, "vmax": (control.v_max_pu or 1e3) * _RELAY_V}
        properties |= {"voltoverride": True, **limits}
    script.new("CapControl", control, **properties)
    return True
