"""STATCOMs: three-wire sources of reactive current. All is in per unit of the rating, and currents are drawn.

    f = I1 - j iq V1 / |V1|                    iq: the output of its voltage control, positive when capacitive
    f = I2 - clip(I2 + g t V2, 1 - |iq|)       clip(w, r) is w if |w| <= r, and else r w / |w|

The second says two things in one. While there is current to spare, V2 = 0. When there is not, |I2| = 1 - |iq| and I2
has the angle of t V2. By default t = -j: the STATCOM is the smallest negative-sequence reactor that its rating allows.
No phase carries more than |I1| + |I2| = 1. The gain g does not change the solution. Iteration is quickest when 1 / g is
the network's negative-sequence impedance, since I2 + g t V2 is then the current that would cancel V2, whatever I2 is.

Unknowns: I1 and I2.
Start: no current.
"""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import NO_VOLTAGE_CONTROL, Devices, Entries, Layout
from pfcore.equations.terminals import (
    POSITIVE,
    TINY,
    add_derivative,
    add_derivative_by_real_part,
    add_to,
    sequence_voltages,
)
from pfcore.equations.voltage_control import regulated_var
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import abs2, choose, conj, get, sqrt

STATCOM = Layout(
    unknowns={"positive": 1, "negative": 1, "nodes": 3, "balanced_nodes": 3},
    rows={"control_number": "voltage_controls"},
    parameters=("per_var", "gain", "balancing_pu"),
    phasors=("turn_per_v",),
)
"""`positive` and `negative` are I1 and I2. `balancing_pu` is the current that they share: 1, or 0 if I2 is to be 0.
V2 is that of `balanced_nodes`, and `turn_per_v` is t over their rated voltage."""

# A reactance this small is left, so that two STATCOMs on one bus share the current, and one can face an ideal source.
_MIN_X_PU = 1e-7


@shared
def _operating_point(statcom: Any, controls: Any, x: Any) -> Any:
    """V1, iq, the current r that is left for I2, and the step w - I2 that would cancel V2."""
    v1 = sequence_voltages(x, statcom.nodes)[0]
    v2 = sequence_voltages(x, statcom.balanced_nodes)[1]
    iq = 0.0 * v1.real
    if statcom.control_number != NO_VOLTAGE_CONTROL:
        iq = regulated_var(controls[statcom.control_number], x) * statcom.per_var
    left = statcom.balancing_pu - choose(iq > 0.0, iq, -iq)
    step = (v2 * statcom.turn_per_v - get(x, statcom.negative) * _MIN_X_PU) * statcom.gain
    return v1, iq, choose(left > 0.0, left, 0.0), step


@inlined
def statcom_residual(statcom: Any, devices: Devices, x: Any, f: Any) -> None:
    """I1 itself is in the STATCOM's block of Y."""
    v1, iq, left, step = _operating_point(statcom, devices.voltage_controls, x)
    add_to(f, statcom.positive, v1 * (iq / sqrt(abs2(v1) + TINY)) * -1j)
    i2 = get(x, statcom.negative)
    wanted = sqrt(abs2(i2 + step) + TINY)
    share = choose(wanted > left, left / wanted, 1.0)
    add_to(f, statcom.negative, i2 * (1.0 - share) - step * share)


@inlined
def statcom_jacobian(statcom: Any, devices: Devices, x: ComplexArray, starting: bool, entries: Entries) -> None:
    """For a direction d = w / |w|:  dd/dw = 1 / (2 |w|)  and  dd/dconj(w) = -d^2 / (2 |w|)."""
    v1, iq, left, step = _operating_point(statcom, devices.voltage_controls, x)
    per_v1 = 0.0 if starting else 1.0 / sqrt(abs2(v1) + TINY)
    i1_by_v1 = -0.5j * iq * per_v1
    i1_by_conj_v1 = -i1_by_v1 * (v1 * per_v1) * (v1 * per_v1)

    w = x[statcom.negative] + step
    wanted = sqrt(abs2(w) + TINY)
    # The derivatives of clip(w, r).
    if starting:
        by_w = by_conj_w = by_left = 0j
    elif wanted > left:
        by_left = w * (1.0 / wanted)
        by_w = complex(0.5 * left / wanted)
        by_conj_w = -by_w * by_left * by_left
    else:
        by_w, by_conj_w, by_left = 1 + 0j, 0j, 0j

    for phase in range(3):
        t2 = POSITIVE[phase] * (1 / 3)
        add_derivative(entries, statcom.positive, statcom.nodes[phase], i1_by_v1 * conj(t2), i1_by_conj_v1 * t2)
        node, w_by_node = statcom.balanced_nodes[phase], statcom.gain * statcom.turn_per_v * t2
        add_derivative(entries, statcom.negative, node, -by_w * w_by_node, -by_conj_w * conj(w_by_node))
    leak = statcom.gain * _MIN_X_PU
    add_derivative(entries, statcom.negative, statcom.negative, (1.0 - by_w) + by_w * leak, by_conj_w * (leak - 1.0))
    if statcom.control_number != NO_VOLTAGE_CONTROL:
        control = devices.voltage_controls[statcom.control_number]
        iq_by_q = control.span_var * statcom.per_var
        left_by_iq = 0.0 if left == 0.0 else -1.0 if iq > 0.0 else 1.0
        add_derivative_by_real_part(entries, statcom.positive, control.output, -1j * v1 * per_v1 * iq_by_q)
        add_derivative_by_real_part(entries, statcom.negative, control.output, -by_left * left_by_iq * iq_by_q)
