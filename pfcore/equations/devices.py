"""The list of devices, and the loops over them that give F(x) and its Jacobian.

A new device has a file of its own, a field of `Devices`, a row of `DEVICES` and a line in each function here. The test
of the Jacobian reads `DEVICES`, so it takes in a new device, mode or parameter unasked.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.equations.bulk_load import BULK_LOAD, bulk_load_jacobian, bulk_load_residual
from pfcore.equations.inverter import INVERTER, SEGMENT, SENSOR, inverter_jacobian, inverter_residual, start_inverters
from pfcore.equations.kcl import SOURCE_TERM, source_residual
from pfcore.equations.load import LEG, f3_current, load_jacobian, load_records, load_residual
from pfcore.equations.load_model import LAW, law_records
from pfcore.equations.machine import MACHINE, machine_jacobian, machine_records, machine_residual
from pfcore.equations.motor import MOTOR, motor_current, motor_jacobian, motor_records, motor_residual, start_motors
from pfcore.equations.records import Devices, Entries, IndexArray, Layout, Records, ScaledInputs
from pfcore.equations.statcom import STATCOM, statcom_jacobian, statcom_residual
from pfcore.equations.voltage_control import (
    VOLTAGE_CONTROL,
    Sharing,
    start_voltage_controls,
    voltage_control_jacobian,
    voltage_control_records,
    voltage_control_residual,
)
from pfcore.kernels.jit import inlined, kernel
from pfcore.model.primitives import EARTH, DeviceTable, Model

if TYPE_CHECKING:
    from pfcore.model.topology import Topology


class Device(NamedTuple):
    layout: Layout
    max_entries: int
    """The most entries that one record adds to the Jacobian."""
    own_unknown: str | None = None
    """For a table of `Model.devices`: the unknown that is live if a record takes part. With None all are kept."""


DEVICES = {
    "legs": Device(LEG, 8),
    "laws": Device(LAW, 0),
    "machines": Device(MACHINE, 10),
    "motors": Device(MOTOR, 16),
    "voltage_controls": Device(VOLTAGE_CONTROL, 8),
    "source_terms": Device(SOURCE_TERM, 0),
    "inverters": Device(INVERTER, 4, "power"),
    "sensors": Device(SENSOR, 3),
    "segments": Device(SEGMENT, 0),
    "statcoms": Device(STATCOM, 9, "positive"),
    "bulk_loads": Device(BULK_LOAD, 3, "current"),
}
"""By the field of `Devices`."""


def devices_of(model: Model, topology: "Topology", sharing: Sharing, source_terms: Records) -> Devices:
    """The records of the devices that take part."""
    connected, others, row_of = topology.connected, {}, {}
    for name in DEVICES.keys() - {"legs", "laws", "machines", "motors", "voltage_controls", "source_terms"}:
        others[name], row_of[name] = _taking_part(DEVICES[name], model.devices.get(name), topology)
    legs = _chosen(model.legs, connected.legs)
    return Devices(
        legs=load_records(legs, row_of["inverters"][legs.element_index]),
        laws=law_records(model.laws),
        machines=machine_records(_chosen(model.machines, connected.machines)),
        motors=motor_records(_chosen(model.motors, connected.motors)),
        voltage_controls=voltage_control_records(model.voltage_controls, sharing),
        source_terms=source_terms,
        **others,
    )


def _taking_part(device: Device, table: DeviceTable | None, topology: "Topology") -> tuple[Records, IntArray]:
    """The records of a table of `Model.devices`, and for each element its row among them, or -1."""
    row_of = np.full(len(topology.on) + 1, -1)
    if table is None:
        return device.layout.table(0), row_of
    records = device.layout.table(len(table.element_index), **table.unknowns, **table.others)
    if device.own_unknown:
        runs = topology.live[records[device.own_unknown]]
        records = records[runs]
        row_of[table.element_index[runs]] = np.arange(len(records))
    return records, row_of


def _chosen(table: Any, rows: BoolArray) -> Any:
    return table if rows.all() else type(table)(*(column[rows] for column in table))


def renumbered(devices: Devices, new_number: IndexArray) -> Devices:
    """The same devices, with unknown i called `new_number[i]`."""
    tables = {name: table.copy() for name, table in devices._asdict().items() if len(table)}
    for name, table in tables.items():
        for field in DEVICES[name].layout.unknowns:
            table[field] = new_number[table[field]]
    return devices._replace(**tables)


def touched_unknowns(devices: Devices) -> IndexArray:
    """Every unknown that a device reads, or whose equation it adds to. Some come more than once."""
    fields = [getattr(devices, name)[field] for name, device in DEVICES.items() for field in device.layout.unknowns]
    unknowns = np.concatenate(fields, axis=None)
    return unknowns[unknowns != EARTH]


def start_devices(devices: Devices, settings: FloatArray, unit: FloatArray, x: ComplexArray) -> None:
    """Give the devices' own unknowns their first values in `x`, which holds the solution without load."""
    start_voltage_controls(devices.voltage_controls, x)
    start_motors(devices.motors, settings, unit, x)
    start_inverters(devices.inverters, settings, x)


@inlined
def add_devices(devices: Devices, settings: ScaledInputs, x: Any, f: Any) -> None:
    """Add to `f` all of F(x) but Y x, for one step or for lanes."""
    for leg in devices.legs:
        load_residual(leg, devices, settings, x, f)
    for source_term in devices.source_terms:
        source_residual(source_term, settings, f)
    for machine in devices.machines:
        machine_residual(machine, devices, settings, x, f)
    for motor in devices.motors:
        motor_residual(motor, settings, x, f)
    for control in devices.voltage_controls:
        voltage_control_residual(control, settings, x, f)
    for inverter in devices.inverters:
        inverter_residual(inverter, devices, settings, x, f)
    for statcom in devices.statcoms:
        statcom_residual(statcom, devices, x, f)
    for load in devices.bulk_loads:
        bulk_load_residual(load, settings, x, f)


@kernel
def add_nonlinear(devices: Devices, settings: ScaledInputs, x: ComplexArray, f: ComplexArray) -> None:
    """`add_devices` for one step, to be called from Python."""
    add_devices(devices, settings, x, f)


@kernel
def device_jacobian(
    devices: Devices, settings: ScaledInputs, x: ComplexArray, starting: bool, entries: Entries
) -> None:
    """The derivatives of `add_devices`. The same entries come in the same order whatever the values.

    With `starting`, at x = 0, they are those of the linear network without load, whose solution is the start.
    """
    for leg in devices.legs:
        load_jacobian(leg, devices, settings, x, starting, entries)
    for machine in devices.machines:
        machine_jacobian(machine, devices, x, starting, entries)
    for motor in devices.motors:
        motor_jacobian(motor, x, starting, entries)
    for control in devices.voltage_controls:
        voltage_control_jacobian(control, x, starting, entries)
    for inverter in devices.inverters:
        inverter_jacobian(inverter, devices, settings, x, starting, entries)
    for statcom in devices.statcoms:
        statcom_jacobian(statcom, devices, x, starting, entries)
    for load in devices.bulk_loads:
        bulk_load_jacobian(load, settings, starting, entries)


@kernel
def device_currents(
    devices: Devices, settings: ScaledInputs, values: FloatArray, x: ComplexArray, currents: ComplexArray
) -> None:
    """Of each load leg, then of each motor's three phases. `values` and the rest have a row for each step.

    Each row of `values` in turn is written to `settings.base`.
    """
    for step in range(len(x)):
        for k in range(len(settings.base)):
            settings.base[k] = values[step, k]
        count = 0
        for leg in devices.legs:
            currents[step, count] = f3_current(leg, devices, settings, x[step])
            count += 1
        for motor in devices.motors:
            for phase in range(3):
                currents[step, count] = motor_current(motor, x[step], phase)
                count += 1
