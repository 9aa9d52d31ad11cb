"""Voltage control: the reactive output with which a PV machine, SVC, STATCOM or generator holds a voltage.

    f2 = v - Vset + slope Q       while it regulates
    q - q_limit                   in its place at a reactive limit

v is the per-unit voltage of the regulated nodes, which may be at another bus: |V1|, or for a generator the mean of its
legs' magnitudes. Q = offset + span q is the output in var; devices that hold one voltage share one q, each with its own
offset and span. An SVC's Q is stated at rated voltage, so its slope acts on its current, Q v.

Unknown: q + j e. The imaginary part has the equation e = f2, and the real part e = 0 or q = q_limit. So the voltage
error is known at a limit too, and says when to leave it, and a limit changes no pattern.
Start: no reactive output.
"""

from typing import Any, Protocol

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.records import FLAG, Entries, Layout, Records, ScaledInputs
from pfcore.equations.terminals import (
    POSITIVE,
    across,
    add_derivative,
    add_derivative_by_real_part,
    add_to,
    magnitude_derivative,
    sequence_voltages,
    setting,
)
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, conj, get, join, sqrt
from pfcore.model.primitives import EARTH, VoltageControls

VOLTAGE_CONTROL = Layout(
    unknowns={"from_node": 3, "to_node": 3, "output": 1},
    inputs=("v_setting",),
    parameters=("per_v", "offset_var", "span_var", "held_at", "slope_pu_per_var"),
    modes={"holds_mean": FLAG, "is_susceptance": FLAG, "leads": FLAG, "is_held": FLAG},
)
"""Where an output is shared, the one that `leads` writes its equation. `held_at` is q_limit."""


class Sharing(Protocol):
    """How the controls that hold one voltage share an output. Each array has an item for each control."""

    output: IntArray
    leads: BoolArray
    offset_var: FloatArray
    span_var: FloatArray


def voltage_control_records(controls: VoltageControls, sharing: Sharing) -> Records:
    legs = ((controls.from_node != EARTH) | (controls.to_node != EARTH)).sum(axis=1)
    return VOLTAGE_CONTROL.table(
        len(controls.element_index),
        from_node=controls.from_node,
        to_node=controls.to_node,
        v_setting=controls.set_point,
        holds_mean=controls.holds_mean,
        per_v=1 / (controls.rated_v * np.where(controls.holds_mean, np.maximum(legs, 1), 1)),
        slope_pu_per_var=controls.slope_pu_per_var,
        is_susceptance=controls.is_susceptance,
        output=sharing.output,
        leads=sharing.leads,
        offset_var=sharing.offset_var,
        span_var=sharing.span_var,
    )


@inlined
def regulated_var(control: Any, x: Any) -> Any:
    """Q = offset + span q."""
    return control.offset_var + control.span_var * get(x, control.output).real


@inlined
def sensed_pu(control: Any, x: Any) -> Any:
    """v."""
    if not control.holds_mean:
        return sqrt(abs2(sequence_voltages(x, control.from_node)[0])) * control.per_v
    total = sqrt(abs2(across(x, control.from_node[0], control.to_node[0])))
    for phase in range(1, 3):
        total += sqrt(abs2(across(x, control.from_node[phase], control.to_node[phase])))
    return total * control.per_v


@inlined
def f2_voltage(control: Any, v_set: Any, x: Any) -> Any:
    """f2 = v - Vset + slope Q."""
    v = sensed_pu(control, x)
    droop = control.slope_pu_per_var * regulated_var(control, x)
    if control.is_susceptance:
        droop = droop * v
    return v - v_set + droop


@inlined
def voltage_control_residual(control: Any, settings: ScaledInputs, x: Any, f: Any) -> None:
    if control.leads:
        q, e = get(x, control.output).real, get(x, control.output).imag
        rule = q - control.held_at if control.is_held else e
        add_to(f, control.output, join(rule, e - f2_voltage(control, setting(settings, control.v_setting), x)))


@inlined
def voltage_control_jacobian(control: Any, x: ComplexArray, starting: bool, entries: Entries) -> None:
    if not control.leads:
        return
    row = control.output
    f2_by_v, f2_by_q = 1.0, control.slope_pu_per_var * control.span_var
    if control.is_susceptance:
        f2_by_v += control.slope_pu_per_var * regulated_var(control, x)
        f2_by_q *= sensed_pu(control, x)
    v1 = sequence_voltages(x, control.from_node)[0]
    for phase in range(3):
        if control.holds_mean:
            by_u = magnitude_derivative(across(x, control.from_node[phase], control.to_node[phase]))
            add_derivative(entries, row, control.to_node[phase], *_imaginary(by_u * (control.per_v * f2_by_v)))
        else:
            by_u = magnitude_derivative(v1) * conj(POSITIVE[phase]) * (1 / 3)
        add_derivative(entries, row, control.from_node[phase], *_imaginary(-by_u * (control.per_v * f2_by_v)))
    add_derivative_by_real_part(entries, row, row, -1j * f2_by_q)
    if control.is_held or starting:
        add_derivative(entries, row, row, 1 + 0j, 0j)  # Of q + j e.
    else:
        add_derivative(entries, row, row, 0.5 - 0.5j, -0.5 + 0.5j)  # Of e + j e.


@inlined
def _imaginary(by_u: complex) -> Any:
    """Both Wirtinger derivatives of j r, where r is real and dr/du is given."""
    return 1j * by_u, 1j * conj(by_u)


def start_voltage_controls(controls: Records, x: ComplexArray) -> None:
    """The q at which the devices that share it deliver nothing in all."""
    outputs, group = np.unique(controls["output"], return_inverse=True)
    idle = -np.bincount(group, controls["offset_var"]) / np.bincount(group, controls["span_var"])
    led = group[controls["leads"] != 0]
    x[outputs[led]] = idle[led]
