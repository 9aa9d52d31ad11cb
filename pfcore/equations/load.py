"""Load legs: anything between two nodes whose power depends on its voltage. Generators and SVCs are made of them too.

    f3 = I - h(U)       h = conj(S / U) = (P gp - j Q gq) U / U0^2

U: the voltage across the leg. U0: its rated voltage. P, Q: what it consumes at U0. gp, gq: see `load_model`.
This is the current form of f3. The power form, U conj(I) - S, has a false root at U = 0.

Unknowns: none in the default method, which puts h straight into f4. The reference method keeps I: see `f3_block`.
Start: a tiny admittance, so that the first solution is that without load.
"""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.equations.kcl import f4_draw
from pfcore.equations.load_model import admittance_factors, ignores_band
from pfcore.equations.records import NO_INVERTER, NO_VOLTAGE_CONTROL, Devices, Entries, Layout, Records, ScaledInputs
from pfcore.equations.terminals import TINY, across, add_derivative, add_derivative_by_real_part, setting
from pfcore.equations.voltage_control import regulated_var
from pfcore.kernels.jit import inlined
from pfcore.kernels.lanes import abs2, get, join
from pfcore.model.primitives import Injections

LEG = Layout(
    unknowns={"from_node": 1, "to_node": 1, "leaves": 1, "enters": 1},
    inputs=("p_setting", "q_setting"),
    rows={"law_number": "laws", "control_number": "voltage_controls", "inverter_number": "inverters"},
    parameters=("per_v2", "share"),
)
"""U is from `from_node` to `to_node`, and `per_v2` is 1 / U0^2. h is added to equation `leaves` and taken from
`enters`. The leg delivers a `share` of its voltage control's output, or of its inverter's."""

# Of its rated admittance: enough to fix a star point, too little to drop a voltage.
_START_SHARE = 1e-6


def load_records(legs: Injections, inverter_number: IntArray) -> Records:
    return LEG.table(
        len(legs.from_node),
        from_node=legs.from_node,
        to_node=legs.to_node,
        leaves=legs.from_node,
        enters=legs.to_node,
        law_number=legs.law,
        p_setting=legs.p,
        q_setting=legs.q,
        control_number=legs.voltage_control,
        inverter_number=inverter_number,
        per_v2=1 / legs.rated_v**2,
        share=legs.share,
    )


def f3_block() -> FloatArray:
    """The linear part of f3 = I - h(U), where I is an unknown, over the ports U and I."""
    return np.array(
        [
            [0.0, 1.0],  # f4 draws I.
            [0.0, 1.0],  # f3 starts with I.
        ]
    )


@inlined
def _rated_power(leg: Any, devices: Devices, settings: ScaledInputs, x: Any) -> Any:
    """P and Q: the watts and vars that it consumes at rated voltage."""
    p, q = setting(settings, leg.p_setting), setting(settings, leg.q_setting)
    if leg.control_number != NO_VOLTAGE_CONTROL:
        q -= leg.share * regulated_var(devices.voltage_controls[leg.control_number], x)
    if leg.inverter_number != NO_INVERTER:
        inverter = devices.inverters[leg.inverter_number]
        delivered = get(x, inverter.power) * (leg.share * inverter.rating_va)
        p, q = p - delivered.real, q - delivered.imag
    return p, q


@inlined
def f3_current(leg: Any, devices: Devices, settings: ScaledInputs, x: Any) -> Any:
    """h(U) = (P gp - j Q gq) U / U0^2, the current at which f3 = I - h(U) is zero."""
    u, law = across(x, leg.from_node, leg.to_node), devices.laws[leg.law_number]
    u2, is_set = abs2(u), leg.control_number == NO_VOLTAGE_CONTROL and leg.inverter_number == NO_INVERTER
    if is_set and law.is_constant_power and ignores_band(law, u2 * leg.per_v2):
        # Most legs are of this kind, for which h = conj(S) U / |U|^2 is three times as quick.
        return join(setting(settings, leg.p_setting), -setting(settings, leg.q_setting)) * (u * (1.0 / (u2 + TINY)))
    p, q = _rated_power(leg, devices, settings, x)
    gp, gq, _, _ = admittance_factors(law, u2 * leg.per_v2)
    return join(p * gp, -q * gq) * (u * leg.per_v2)


@inlined
def load_residual(leg: Any, devices: Devices, settings: ScaledInputs, x: Any, f: Any) -> None:
    f4_draw(f, leg.leaves, leg.enters, f3_current(leg, devices, settings, x))


@inlined
def load_jacobian(
    leg: Any, devices: Devices, settings: ScaledInputs, x: ComplexArray, starting: bool, entries: Entries
) -> None:
    """With y = (P gp - j Q gq) / U0^2 and W = u dy/du:  dh/dU = y + W / 2,  dh/dconj(U) = (W / 2) U / conj(U)."""
    u = across(x, leg.from_node, leg.to_node)
    p, q = _rated_power(leg, devices, settings, x)
    if starting:
        by_u = complex(_START_SHARE * (abs(p) + abs(q)) * leg.per_v2)
        by_conj_u = by_p = by_q = 0j
    else:
        gp, gq, wp, wq = admittance_factors(devices.laws[leg.law_number], abs2(u) * leg.per_v2)
        half_w = complex(p * wp, -q * wq) * (0.5 * leg.per_v2)
        by_u = complex(p * gp, -q * gq) * leg.per_v2 + half_w
        by_conj_u = half_w * (u * u * (1.0 / (abs2(u) + TINY)))
        by_p = gp * leg.per_v2 * u
        by_q = -1j * gq * leg.per_v2 * u
    for row, sign in ((leg.leaves, 1.0), (leg.enters, -1.0)):
        add_derivative(entries, row, leg.from_node, sign * by_u, sign * by_conj_u)
        add_derivative(entries, row, leg.to_node, -sign * by_u, -sign * by_conj_u)
        if leg.control_number != NO_VOLTAGE_CONTROL:
            control = devices.voltage_controls[leg.control_number]
            add_derivative_by_real_part(entries, row, control.output, -sign * leg.share * control.span_var * by_q)
        if leg.inverter_number != NO_INVERTER:
            inverter = devices.inverters[leg.inverter_number]
            half = -0.5 * sign * leg.share * inverter.rating_va
            add_derivative(entries, row, inverter.power, half * (by_p - 1j * by_q), half * (by_p + 1j * by_q))
