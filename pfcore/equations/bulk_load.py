"""The negative-sequence admittance of a bulk load, which follows the load's size from step to step.

    f = I2 - y V2                                I2 is drawn beside the currents of the load's legs
    y = y_per_va |P + j Q| - (wp P - j wq Q)

P and Q are the sums of the legs' inputs. The legs have a negative-sequence admittance of their own: half of
np P - j nq Q at rated voltage, where np and nq are the voltage exponents. The last term takes away as much of that
as the stated admittance replaces.

Unknown: I2, in per unit of the block's rating.
Start: no current.
"""

from typing import Any

from pfcore.equations.records import Entries, Layout, ScaledInputs
from pfcore.equations.terminals import POSITIVE, add_derivative, add_to, sequence_voltages, setting
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import join, sqrt

BULK_LOAD = Layout(
    unknowns={"current": 1, "nodes": 3},
    inputs=("p1_setting", "p2_setting", "p3_setting", "q1_setting", "q2_setting", "q3_setting"),
    parameters=("wp", "wq", "scale"),
    phasors=("y_per_va",),
)
"""`scale` turns y, in VA, times V2, in volts, into per unit of current."""


@shared
def _admittance(load: Any, settings: ScaledInputs) -> Any:
    p = setting(settings, load.p1_setting) + setting(settings, load.p2_setting) + setting(settings, load.p3_setting)
    q = setting(settings, load.q1_setting) + setting(settings, load.q2_setting) + setting(settings, load.q3_setting)
    return (sqrt(p * p + q * q) * load.y_per_va - join(load.wp * p, -load.wq * q)) * load.scale


@inlined
def bulk_load_residual(load: Any, settings: ScaledInputs, x: Any, f: Any) -> None:
    """I2 itself is in the load's block of Y."""
    add_to(f, load.current, -_admittance(load, settings) * sequence_voltages(x, load.nodes)[1])


@inlined
def bulk_load_jacobian(load: Any, settings: ScaledInputs, starting: bool, entries: Entries) -> None:
    y = _admittance(load, settings) * (0.0 if starting else 1.0)
    for phase in range(3):
        add_derivative(entries, load.current, load.nodes[phase], -y * POSITIVE[phase] * (1 / 3), 0j)
