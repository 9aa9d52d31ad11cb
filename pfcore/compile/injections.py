"""Loads, generation and SVCs: legs between two nodes whose power depends on their voltage."""

from typing import Any

import numpy as np

from pfcore.arrays import FloatArray, IntArray
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.compile.voltage_control import add_voltage_controls
from pfcore.compile.wiring import Wired, wire
from pfcore.elements.base import MEGA
from pfcore.elements.inverter import Inverter
from pfcore.elements.kinds import traits_of
from pfcore.elements.power import LOAD_MODEL_FIELDS, PowerElement
from pfcore.elements.svc import SVC
from pfcore.elements.wiring import WIRING_FIELDS
from pfcore.errors import listed
from pfcore.model.primitives import Injections, LoadModel, Quantity

_MAX_USUAL_A = 6000.0


def add_injections(
    group: Group[Any],
    wired: Wired,
    laws: IntArray,
    consumed: tuple[FloatArray, FloatArray],
    voltage_controls: IntArray,
    builder: ModelBuilder,
) -> None:
    """`laws` and `voltage_controls` have an item for each element; `consumed` holds the watts and vars of each leg."""
    element_indices, record = group.element_indices[wired.record], wired.record
    p, q = (
        builder.settings(Quantity.P, element_indices, consumed[0]),
        builder.settings(Quantity.Q, element_indices, consumed[1]),
    )
    ends, share = (wired.from_node, wired.to_node), (1 / wired.counts)[record]
    builder.add(
        Injections,
        len(element_indices),
        element_index=element_indices,
        from_node=ends[0],
        to_node=ends[1],
        rated_v=wired.rated_v,
        law=laws[record],
        p=p,
        q=q,
        voltage_control=voltage_controls[record],
        share=share,
    )
    warn_of_currents(group, record, np.maximum(np.abs(consumed[0]), np.abs(consumed[1])) / wired.rated_v, builder)


def warn_of_currents(group: Group[Any], record: IntArray, current_a: FloatArray, builder: ModelBuilder) -> None:
    large = np.flatnonzero(current_a > _MAX_USUAL_A)
    if len(large):
        first, *rest = (group.records[k] for k in np.unique(record[large]))
        others = f" So it is with {listed(element.name for element in rest)}." if rest else ""
        builder.warnings.append(
            f"{first.place}: its power means about {current_a[large[0]] / 1000:.3g} kA at its rated voltage. "
            f"Is it in kW or kvar, where MW and Mvar are meant?{others}"
        )


def stated_powers(group: Group[Any], wired: Wired) -> tuple[FloatArray, FloatArray]:
    """MW and Mvar of each leg."""
    p_mw, q_mvar = group.per_leg("p_mw", wired.counts), group.per_leg("q_mvar", wired.counts)
    if group.is_given("power_factor"):
        factor = group.numbers("power_factor", 1.0)
        q_mvar = q_mvar + p_mw * np.copysign(np.sqrt(1 / factor**2 - 1), factor)[wired.record]
    return p_mw, q_mvar


def _inverter_powers(group: Group[Any], wired: Wired) -> tuple[FloatArray, FloatArray]:
    totals = np.array([inverter.base_output() for inverter in group.records])
    each = (totals / wired.counts[:, None])[wired.record]
    return each[:, 0], each[:, 1]


def stamp_injections(group: Group[PowerElement], context: StampContext) -> None:
    kind = type(group.records[0])
    builder = context.builder
    styles, style_of = group.unique_by(*WIRING_FIELDS, *LOAD_MODEL_FIELDS)
    wired = wire(group, styles, style_of, builder)
    p_mw, q_mvar = (_inverter_powers if issubclass(kind, Inverter) else stated_powers)(group, wired)
    laws = np.array([builder.law(style.load_model) for style in styles])[style_of]
    sign = traits_of(kind.kind).sign
    powers = sign * MEGA * p_mw, sign * MEGA * q_mvar
    regulating = np.flatnonzero(group.numbers("v_pu", 0.0)) if "v_pu" in kind.model_fields else np.zeros(0, np.int64)
    voltage_controls = add_voltage_controls(group, wired, regulating, builder, holds_mean=True)
    add_injections(group, wired, laws, powers, voltage_controls, builder)


CONSTANT_IMPEDANCE = LoadModel(p_impedance=1.0, p_power=0.0, q_impedance=1.0, q_power=0.0)


def stamp_svcs(group: Group[SVC], context: StampContext) -> None:
    builder = context.builder
    wired = wire(group, *group.unique_by(*WIRING_FIELDS), builder)
    voltage_controls = add_voltage_controls(
        group, wired, np.arange(len(group)), builder, holds_mean=False, is_susceptance=True
    )
    nothing = np.zeros(len(wired.from_node))
    add_injections(
        group,
        wired,
        np.full(len(group), builder.law(CONSTANT_IMPEDANCE)),
        (nothing, nothing),
        voltage_controls,
        builder,
    )
