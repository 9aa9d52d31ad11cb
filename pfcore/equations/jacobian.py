"""The derivatives of `add_devices`.

The equations hold conjugates and magnitudes, so each derivative is a pair: a = df/dz and b = df/dconj(z). The same
entries are written in the same order whatever the values, so the pattern is fixed.
"""

from pfcore.arrays import ComplexArray
from pfcore.equations.load import load_jacobian
from pfcore.equations.machine import machine_jacobian
from pfcore.equations.motor import motor_jacobian
from pfcore.equations.records import Devices, Entries, ScaledInputs
from pfcore.equations.voltage_control import voltage_control_jacobian
from pfcore.kernels.jit import kernel

MAX_ENTRIES = {"branches": 6, "machines": 10, "motors": 16, "regulators": 7}
"""For each record."""


@kernel
def device_jacobian(
    devices: Devices, settings: ScaledInputs, x: ComplexArray, starting: bool, entries: Entries
) -> None:
    """With `starting`, at x = 0, they are those of the linear circuit without load, whose solution is the start."""
    for branch in devices.branches:
        load_jacobian(branch, devices, settings, x, starting, entries)
    for machine in devices.machines:
        machine_jacobian(machine, devices, x, starting, entries)
    for motor in devices.motors:
        motor_jacobian(motor, x, starting, entries)
    for regulator in devices.regulators:
        if regulator.leads:
            voltage_control_jacobian(regulator, x, starting, entries)
