"""PV systems, and what storage shares with them."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.elements import inverter, storage
from pfcore.io.opendss.classes.inverters import Inverter, PVSystem
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.injections import add_injections, as_three_wire, leg_patterns
from pfcore.io.opendss.translation.inverter_controls import mode_of, output_by_power_curve, voltage_curves
from pfcore.io.opendss.translation.laws import IMPEDANCE, current_limit, generation_law, impedance_share
from pfcore.io.opendss.translation.parts import Parts
from pfcore.io.opendss.values import reactive_ratio

_HIGHEST_PU = 1.2


def inverter_patterns(
    cls: type[inverter.Inverter], unit: Inverter, parts: Parts
) -> tuple[list[tuple[Any, float]], float]:
    """With the share of the output that it gives at rated voltage."""
    if unit.model == 3 or unit.controlmode == "gfm":
        raise ScriptError(f"{'a model in a DLL' if unit.model == 3 else 'grid-forming control'} is not supported")
    if unit.limitcurrent and unit.model == 1 and impedance_share(unit) != 1:
        raise ScriptError(
            '"limitcurrent" is not supported for a delta of one phase, whose power OpenDSS then gets wrong'
        )
    if unit.limitcurrent and cls is storage.Storage and unit.vmaxpu**2 < _HIGHEST_PU * unit.vminpu:
        raise ScriptError('"limitcurrent" is not supported with so narrow a band that it would act above "vmaxpu"')
    law, share = generation_law(unit), 1.0
    if unit.model == 2 or unit.circuit.loads_as_admittances:
        law, share = IMPEDANCE, impedance_share(unit)
    elif unit.limitcurrent and cls is inverter.PVSystem:
        law = {"band": current_limit(unit)}
    priority = "power_factor" if unit.pfpriority else "p" if unit.wattpriority else "q"
    fields = {**law, "rating_mva": unit.kva / 1000, "priority": priority}
    patterns = leg_patterns(cls, unit, parts.terminals[unit][0][1], fields)
    return (as_three_wire(patterns) if unit.balanced and unit.phases == 3 else patterns), share


def only_pattern(patterns: list[tuple[Any, float]], share: float) -> Any:
    """The record of a unit whose control needs it to be one element with its whole power."""
    if len(patterns) != 1 or patterns[0][1] != 1 or share != 1:
        raise ScriptError("under a control, its nodes must form a wye or a delta, and a one-phase delta needs model 1")
    return patterns[0][0]


def stated_reactive(unit: Inverter) -> dict[str, float]:
    return {"q_mvar": unit.kvar / 1000} if unit.holds_kvar else {"power_factor": unit.pf}


def add_pv_system(unit: PVSystem, parts: Parts) -> None:
    patterns, share = inverter_patterns(inverter.PVSystem, unit, parts)
    columns = parts.columns
    shape = columns.shape_of(unit)
    heat = unit.temperatures_for(columns.kind) if len(columns.hours) else None
    start_h = unit.dutystart if columns.kind != "daily" and shape is getattr(unit, columns.kind) else 0.0
    # The first item is the snapshot.
    sun, celsius = np.ones(1 + len(columns.hours) * bool(shape or heat)), np.array([unit.temperature])
    if shape:
        sun[1:] = columns.sampled(shape, shape.y, start_h)
    if heat:
        celsius = np.append(celsius, columns.sampled(heat, heat.y))
    if unit.flickers(sun, celsius):
        parts.warning('between "%cutin" and a higher "%cutout", OpenDSS turns the inverter on and off by turns', unit)
    control = parts.inverter_controls.get(unit)
    has_no_rule = unit.pct_pminkvarmax > 0 and unit.pct_pminnovars <= 0 and not unit.varfollowinverter
    if control and has_no_rule and not unit.available(sun, celsius)[1].all():
        parts.warning('while it is off, "%pminkvarmax" leaves it no Q here. OpenDSS keeps the last that it had', unit)
    if control and mode_of(control) not in ("wattpf", "wattvar"):
        kw, on = unit.available(sun, celsius)
        _add_under_curves(unit, only_pattern(patterns, share), sun, kw * on, parts, start_h)
        return
    if control:
        only_pattern(patterns, share)
        kva = output_by_power_curve(control, unit, *unit.available(sun, celsius), parts)
    else:
        kva = share * unit.output(sun, celsius)
    if len(patterns) == 1 and patterns[0][1] == 1 and (native := _by_ratings(unit, patterns[0][0], sun, kva)):
        shapes = {"shape": columns.multiplier(shape, start_h=start_h)} if shape else {}
        if shape and native.q_mvar:
            shapes["q_shape"] = columns.constant()
        name = parts.unique(inverter.PVSystem, unit.name)
        parts.keep(unit, native.updated(name=name, bus=parts.terminals[unit][0][0], **shapes))
    else:
        add_injections(unit, patterns, complex(kva[0]), parts, None, kva[1:] if len(kva) > 1 else None)


def warn_of_priority(unit: Inverter, most_kw: float, parts: Parts) -> None:
    """For a unit under volt-watt alone, whose control in OpenDSS curtails P to make room for Q."""
    if unit.holds_kvar:
        may_differ = unit.pfpriority and unit.kvar != 0
    else:
        may_differ = abs(unit.pf) < 1 and most_kw > unit.kva * abs(unit.pf) and not unit.pfpriority
    if may_differ and not unit.wattpriority:
        parts.warning("where volt-watt acts at its rating, it keeps its priority here, but not in OpenDSS", unit)


def _add_under_curves(
    unit: PVSystem, pattern: inverter.PVSystem, sun: FloatArray, kw: FloatArray, parts: Parts, start_h: float
) -> None:
    """`kw` is what is available at the base values, and then at each step."""
    control, columns = parts.inverter_controls[unit], parts.columns
    fields = voltage_curves(control, unit, unit.pmpp, parts)
    if "volt_var" not in fields:
        fields |= stated_reactive(unit)
        warn_of_priority(unit, min(kw.max(), unit.most_kw), parts)
    if fields.get("volt_watt_base") == "available" and (kw > unit.most_kw).any():
        if len(kw) > 1 and unit.most_kw > 0:
            parts.warning('"pavailablepu" is a share of the power that "%pmpp" leaves here, not of all there is', unit)
        elif unit.most_kw > 0:
            fields["volt_watt"] = [(v, share * kw[0] / unit.most_kw) for v, share in fields["volt_watt"]]
    if "volt_watt" in fields and unit.pct_pminnovars > 0:
        parts.warning('"%pminnovars" goes by the available power here, so volt-watt does not turn Q off', unit)
    name = parts.unique(inverter.PVSystem, unit.name)
    fields |= {"name": name, "bus": parts.terminals[unit][0][0], "p_max_mw": unit.most_kw / 1000}
    peak_kw, cut_in_kw, shape = unit.pmpp * unit.irradiance, unit.kva * unit.pct_cutout / 100, columns.shape_of(unit)
    if cut_in_kw >= 0 and np.allclose(np.where(peak_kw * sun < cut_in_kw, 0, peak_kw * sun), kw, rtol=1e-12, atol=0):
        fields |= {"p_mw": peak_kw / 1000, "cut_in_mw": cut_in_kw / 1000}
        if shape:
            fields["shape"] = columns.multiplier(shape, start_h=start_h)
        if shape and fields.get("q_mvar"):
            fields["q_shape"] = columns.constant()
    else:
        fields["p_mw"] = kw[0] / 1000
        if len(kw) > 1:
            columns.values[f"pv_system.{name}.p_mw"] = kw[1:] / 1000
    parts.keep(unit, pattern.updated(**fields))


def _by_ratings(
    unit: PVSystem, pattern: inverter.PVSystem, sun: FloatArray, kva: ComplexArray
) -> inverter.PVSystem | None:
    """The native system with the same ratings, if it gives the same output. Curves can prevent that."""
    if min(unit.pmpp, unit.pct_pmpp, unit.pct_cutout) < 0:
        return None
    native = pattern.updated(
        p_mw=unit.pmpp * unit.irradiance / 1000,
        p_max_mw=unit.pmpp * unit.pct_pmpp / 1e5,
        cut_in_mw=unit.kva * unit.pct_cutout / 1e5,
        **stated_reactive(unit),
    )
    asked_mw = unit.pmpp * unit.irradiance / 1000 * sun
    asked_mvar = np.full(len(sun), unit.kvar / 1000) if unit.holds_kvar else asked_mw * reactive_ratio(unit.pf)
    p_mw, q_mvar = native.updated(three_wire=False).delivered_power(asked_mw, asked_mvar)
    return native if np.allclose(1000 * (p_mw + 1j * q_mvar), kva, rtol=1e-12, atol=0) else None
