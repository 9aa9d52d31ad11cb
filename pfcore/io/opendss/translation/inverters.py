"""PV systems and storage."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.elements import inverter, storage
from pfcore.io.opendss.classes.inverters import Inverter, PVSystem, Storage
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.injections import add_injections, branch_patterns
from pfcore.io.opendss.translation.laws import IMPEDANCE, current_limit, generation_law, impedance_share
from pfcore.io.opendss.translation.parts import Parts
from pfcore.io.opendss.values import reactive_ratio

_HIGHEST_PU = 1.2


def _patterns(cls: type[inverter.Inverter], unit: Inverter, parts: Parts) -> tuple[list[tuple[Any, float]], float]:
    """With the share of the output that it gives at rated voltage."""
    if unit.model == 3 or unit.controlmode == "gfm":
        raise ScriptError(f"{'a model in a DLL' if unit.model == 3 else 'grid-forming control'} is not supported")
    if unit.balanced and unit.phases == 3:
        raise ScriptError('"balanced" is not supported')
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
    return branch_patterns(cls, unit, parts.terminals[unit][0][1], fields), share


def add_pv_system(unit: PVSystem, parts: Parts) -> None:
    patterns, share = _patterns(inverter.PVSystem, unit, parts)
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
    kva = share * unit.output(sun, celsius)
    if unit.flickers(sun, celsius):
        parts.warning('between "%cutin" and a higher "%cutout", OpenDSS turns the inverter on and off by turns', unit)
    if len(patterns) == 1 and patterns[0][1] == 1 and (native := _by_ratings(unit, patterns[0][0], sun, kva)):
        shapes = {"shape": columns.multiplier(shape, start_h=start_h)} if shape else {}
        if shape and native.q_mvar:
            shapes["q_shape"] = columns.constant()
        name = parts.unique(inverter.PVSystem, unit.name)
        parts.keep(unit, native.updated(name=name, bus=parts.terminals[unit][0][0], **shapes))
    else:
        add_injections(unit, patterns, complex(kva[0]), parts, None, kva[1:] if len(kva) > 1 else None)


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
        **({"q_mvar": unit.kvar / 1000} if unit.holds_kvar else {"power_factor": unit.pf}),
    )
    asked_mw = unit.pmpp * unit.irradiance / 1000 * sun
    asked_mvar = np.full(len(sun), unit.kvar / 1000) if unit.holds_kvar else asked_mw * reactive_ratio(unit.pf)
    p_mw, q_mvar = native._output(asked_mw, asked_mvar)
    return native if np.allclose(1000 * (p_mw + 1j * q_mvar), kva, rtol=1e-12, atol=0) else None


def add_storage(unit: Storage, parts: Parts) -> None:
    patterns, share = _patterns(storage.Storage, unit, parts)
    if unit.dispmode in ("loadlevel", "price") and (unit.chargetrigger or unit.dischargetrigger):
        raise ScriptError("dispatch by load level or price is not supported. Give its state instead")
    if len(parts.columns.hours) or unit.shape_for(parts.columns.kind):
        parts.warning("storage keeps its output throughout the profile: its shapes and energy are not followed", unit)
    add_injections(unit, patterns, share * unit.output(), parts)
