"""Loads and generators."""

from operator import attrgetter
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements import generator, inverter, load
from pfcore.elements.power import PowerElement
from pfcore.io.opendss.classes.loads import Generator, Injection, Load
from pfcore.io.opendss.classes.shapes import LoadShape
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.laws import (
    IMPEDANCE,
    current_limit,
    generation_law,
    impedance_share,
    load_law,
    zip_sums,
)
from pfcore.io.opendss.translation.parts import Nodes, Parts, leg_pairs, pattern_of, rated_kv, wiring
from pfcore.io.opendss.values import reactive_ratio
from pfcore.phasors import SQRT3
from pfcore.record import unchecked_copy

_STANDBY_SHARE = -1e-4
_MAX_MW = 1e100
_LOAD_DESIGN = attrgetter(
    *("phases", "conn", "base_kv", "enabled", "opened", "model", "zipv"),
    *("vminpu", "vmaxpu", "vlowpu", "cvrwatts", "cvrvars"),
)


def leg_patterns(
    cls: type[PowerElement], element: Injection, nodes: Nodes, law: dict[str, Any]
) -> list[tuple[Any, float]]:
    """Records with their share of the power: one, or one a leg where the nodes form neither a wye nor a delta."""
    if element.opened and not element.is_wholly_open:
        raise ScriptError("opening only some of its conductors is not supported")
    pairs = leg_pairs(nodes, element.phases, delta=element.conn)
    line_rated = element.conn and element.phases in (2, 3) and type(element) is not Load
    kv = element.base_kv * (SQRT3 if line_rated else 1)
    whole = wiring(pairs)
    each = [whole] if whole else [fields for pair in pairs if (fields := wiring((pair,)))]
    on = element.enabled and not element.opened
    return [
        (
            pattern_of(
                cls, name=element.name, bus="bus", p_mw=0.0, kv=rated_kv(kv, fields), in_service=on, **fields, **law
            ),
            1.0 if whole else 1 / len(pairs),
        )
        for fields in each
    ]


def as_three_wire(patterns: list[tuple[Any, float]]) -> list[tuple[Any, float]]:
    """For "balanced=yes", with which OpenDSS goes by the positive-sequence voltage alone."""
    if len(patterns) != 1 or len(patterns[0][0].nodes) != 3:
        raise ScriptError('"balanced" needs a node for each phase')
    return [(patterns[0][0].updated(three_wire=True, connection="delta", neutral_node=None), 1.0)]


def add_injections(
    element: Injection,
    patterns: list[tuple[Any, float]],
    kva: complex,
    parts: Parts,
    shapes: dict[str, str] | None = None,
    series_kva: ComplexArray | None = None,
) -> None:
    """`series_kva` is the power at each step, where no multiplier can express it."""
    if not abs(kva) < _MAX_MW:
        raise OverflowError
    if not patterns:
        parts.warning("both ends of each of its legs are on one node, so it is left out", element)
    bus = parts.terminals[element][0][0]
    for pattern, share in patterns:
        name = parts.unique(type(pattern), element.name)
        fields = {"name": name, "bus": bus, "p_mw": kva.real * share / 1000}
        holds_voltage = pattern.__dict__.get("v_pu")
        if not holds_voltage:
            fields["q_mvar"] = kva.imag * share / 1000
        parts.keep(element, unchecked_copy(pattern, fields | shapes if shapes else fields))
        if series_kva is not None:
            parts.columns.values[f"{pattern.kind}.{name}.p_mw"] = series_kva.real * share / 1000
            if not holds_voltage:
                parts.columns.values[f"{pattern.kind}.{name}.q_mvar"] = series_kva.imag * share / 1000


def _multipliers(shape: LoadShape, parts: Parts, *, fixed_q: bool, **how: Any) -> dict[str, str]:
    shapes = {"shape": parts.columns.multiplier(shape, **how)}
    if fixed_q:
        shapes["q_shape"] = parts.columns.constant()
    elif len(shape.q):
        shapes["q_shape"] = parts.columns.multiplier(shape, reactive=True, **how)
    return shapes


def _actual_kva(shape: LoadShape, parts: Parts, start_h: float = 0.0) -> ComplexArray:
    kvar = parts.columns.sampled(shape, shape.q, start_h) if len(shape.q) else 0.0
    return np.asarray(parts.columns.sampled(shape, shape.y, start_h) + 1j * kvar, complex)


def _growth(element: Load) -> float:
    year = element.circuit.year
    if element.growth:
        return element.growth.factor(year)
    return (1 + element.circuit.growth_pct / 100) ** (year - 1)


def add_load(element: Load, parts: Parts) -> None:
    circuit, model, nodes = parts.circuit, element.model, parts.terminals[element][0][1]
    key = nodes, _LOAD_DESIGN(element)
    if (patterns := parts.patterns.get(key)) is None:
        patterns = parts.patterns[key] = leg_patterns(load.Load, element, nodes, {**load_law(element), "q_mvar": 0.0})
    factor = (circuit.load_multiplier if element.status == "variable" else 1.0) * (
        _growth(element) if circuit.year else 1
    )
    fixed_q = model in (6, 7) and not circuit.loads_as_admittances
    p_scale, q_scale = zip_sums(element) if model == 8 and not circuit.loads_as_admittances else (1.0, 1.0)
    kva = complex(element.kw * factor * p_scale, (element.fixed_kvar if fixed_q else element.kvar * factor) * q_scale)

    shapes: dict[str, str] | None = None
    series_kva: Any = None
    if len(parts.columns.hours) and element.status != "fixed":
        shape, yearly = parts.columns.shape_of(element), parts.columns.kind == "yearly"
        # In a yearly run OpenDSS applies the load multiplier even to exempt loads.
        extra = circuit.load_multiplier if yearly and element.status == "exempt" else 1.0
        if shape and shape.useactual:
            actual = _actual_kva(shape, parts)
            by_pf = actual.real * (reactive_ratio(element.pf) if element.pf_given else 0.0)
            kvar = kva.imag if fixed_q else q_scale * np.where(actual.imag != 0, actual.imag, by_pf)
            series_kva = p_scale * actual.real + 1j * kvar
        elif shape:
            shapes = _multipliers(shape, parts, fixed_q=fixed_q, factor=extra)
        elif extra != 1:
            shapes = {
                "shape": parts.columns.constant(extra),
                "q_shape": parts.columns.constant(1.0 if fixed_q else extra),
            }
        if yearly and model == 4 and element.cvrcurve:
            parts.warning('the profile does not follow "cvrcurve": the exponents stay as they are', element)
    add_injections(element, patterns, kva, parts, shapes, series_kva)


def add_generator(unit: Generator, parts: Parts) -> None:
    circuit, model = parts.circuit, 2 if parts.circuit.loads_as_admittances else unit.model
    if model == 6:
        raise ScriptError("a model in a DLL is not supported")
    factor = circuit.generation_multiplier if unit.status == "variable" else 1.0
    kva = complex(unit.kw * factor, unit.kvar * (1.0 if model in (4, 5) else factor))
    level = circuit.price
    if unit.dispmode == "loadlevel":
        level = circuit.load_multiplier * (1 + circuit.growth_pct / 100) ** (circuit.year - 1 if circuit.year else 0)
    dispatched = unit.dispmode != "default" and not unit.forceon and unit.dispvalue > 0
    if dispatched and level < unit.dispvalue:
        kva = complex(_STANDBY_SHARE * unit.kw, kva.imag if model in (4, 5) else 0.0)
    law: dict[str, Any]
    if model == 2:
        law, kva = IMPEDANCE, kva * impedance_share(unit)
    elif model == 3:
        law = _regulation(unit, parts.terminals[unit][0][1])
    elif model == 7:
        # At its current limit OpenDSS gives this model's Q the opposite sign.
        law = {"band": {**current_limit(unit), "q_at_edges": (-1.0, 1.0)}}
    else:
        law = generation_law(unit, reactive={1: "power", 4: "fixed", 5: "impedance"}[model])
        if model == 5 and (share := impedance_share(unit)) != 1:
            kva, law["band"]["q_at_edges"] = complex(kva.real, kva.imag * share), None

    shapes: dict[str, str] | None = None
    series_kva: Any = None
    if shape := unit.status == "variable" and parts.columns.shape_of(unit):
        start_h = unit.dutystart if parts.columns.kind == "duty" and unit.duty else 0.0
        if shape.useactual:
            series_kva = _actual_kva(shape, parts, start_h)
            series_kva = series_kva.real + 1j * kva.imag if model in (4, 5) else series_kva
        else:
            shapes = _multipliers(shape, parts, fixed_q=model in (4, 5), start_h=start_h)
            shapes = {"shape": shapes["shape"]} if model == 3 else shapes
    if len(parts.columns.hours) and (dispatched or unit.usefuel):
        parts.warning("the profile follows neither the dispatch nor the fuel of a generator", unit)
    nodes = parts.terminals[unit][0][1]
    if model == 7 and unit.balanced and unit.phases == 3:
        # Only an inverter gives balanced current. It needs a rating, which must not bind.
        largest = np.abs([1.0, *np.concatenate([shape.y, shape.q])] if shape else 1.0).max()
        rating_kva = 2 * (largest if series_kva is not None else largest * abs(kva)) + abs(kva) or 1.0
        law |= {"rating_mva": rating_kva / 1000}
        patterns = as_three_wire(leg_patterns(inverter.PVSystem, unit, nodes, law))
    else:
        patterns = leg_patterns(generator.Generator, unit, nodes, law)
    add_injections(unit, patterns, kva, parts, shapes, series_kva)


def _regulation(unit: Generator, nodes: Nodes) -> dict[str, Any]:
    if not wiring(leg_pairs(nodes, unit.phases, delta=unit.conn)):
        raise ScriptError("model 3 needs a node for each phase")
    target_kv = unit.vpu * unit.kv / (SQRT3 if unit.phases > 1 else 1)
    limits = {"q_min_mvar": unit.minkvar / 1000, "q_max_mvar": unit.maxkvar / 1000}
    return {"v_pu": round(target_kv / unit.base_kv, 14), **limits}
