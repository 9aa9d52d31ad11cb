"""Every device's derivatives against differences of its residual.

The records are drawn at random from `DEVICES`, which names each table with its unknowns, inputs, modes and parameters.
So whatever is added there is tested here. All numbers are near 1, and each record has unknowns of its own.
"""

import itertools

import numpy as np
import pytest

from pfcore.equations.devices import DEVICES
from pfcore.equations.records import BY_IMAGINARY, BY_REAL, NO_VOLTAGE_CONTROL, Devices
from pfcore.equations.system import Equations

COUNT = 6000
MAX_SPAN = 3
SPANNED = {table for device in DEVICES.values() for table in device.layout.spans.values()}
WITH_EQUATIONS = [name for name, device in DEVICES.items() if device.max_entries and name not in SPANNED]
STEP = 1e-6
# A zero turns a term or a band off. These are divided by, so no record has them at zero.
NEVER_ZERO = {"xm", "rr", "v_max"}


def _random_table(layout, numbers, rng):
    columns = {name: rng.integers(COUNT, size=COUNT) for name in layout.inputs}
    for name, each in layout.unknowns.items():
        columns[name] = np.fromiter(numbers, int, COUNT * each).reshape(COUNT, each).squeeze()
    for name, table in layout.rows.items():
        columns[name] = rng.permutation(COUNT)
        if table in ("voltage_controls", "inverters"):
            columns[name][rng.random(COUNT) < 0.3] = NO_VOLTAGE_CONTROL
    for name in layout.spans:
        columns[f"{name}_first"] = first = rng.integers(COUNT - MAX_SPAN, size=COUNT)
        columns[f"{name}_end"] = first + rng.integers(MAX_SPAN + 1, size=COUNT)
    for name in layout.parameters:
        columns[name] = rng.uniform(0.4, 1.4, COUNT)
        if name not in NEVER_ZERO:
            columns[name][rng.random(COUNT) < 0.25] = 0.0
    for name in layout.phasors:
        columns[name] = rng.normal(size=COUNT) + 1j * rng.normal(size=COUNT)
    for name, values in layout.modes.items():
        columns[name] = rng.choice(values, COUNT)
    return layout.table(COUNT, **columns)


@pytest.fixture(scope="module")
def sample():
    """The devices, and by equation: the error of the Jacobian along a direction, and whether F is smooth there."""
    rng, numbers = np.random.default_rng(0), itertools.count(1)
    devices = Devices(**{name: _random_table(device.layout, numbers, rng) for name, device in DEVICES.items()})
    size = next(numbers)
    # A record's span is its own in a network, so the room for its entries is counted with the rows of the span.
    devices = devices._replace(**{name: np.tile(getattr(devices, name), MAX_SPAN) for name in SPANNED})
    equations = Equations(None, devices, rng.uniform(-1.5, 1.5, COUNT), np.ones(size, bool), None, None)
    x, direction = (rng.normal(0, 0.6, size) + 1j * rng.normal(0, 0.6, size) for _ in range(2))
    x[0] = direction[0] = 0

    entries = equations.jacobian_entries(x)
    moved = direction[entries.column]
    terms = entries.value[:, BY_REAL] * moved.real + entries.value[:, BY_IMAGINARY] * moved.imag
    analytic, scale = np.zeros(size, complex), np.full(size, 1e-3)
    np.add.at(analytic, entries.row, terms)
    np.add.at(scale, entries.row, np.abs(terms))
    f = {k: equations.device_residual(x + k * STEP * direction) for k in (-2, -1, 0, 1, 2)}
    near, far = (f[1] - f[-1]) / (2 * STEP), (f[2] - f[-2]) / (4 * STEP)
    scale += 1e-3 * np.abs(f[0])
    # The two differences disagree across a corner, where there is no derivative to compare with.
    smooth = np.abs(near - far) < 1e-5 * scale
    return devices, np.abs(analytic - (4 * near - far) / 3) / scale, smooth, equations


def test_the_list_has_every_table():
    assert tuple(DEVICES) == Devices._fields


@pytest.mark.parametrize("name", WITH_EQUATIONS)
def test_derivatives_equal_differences(sample, name):
    devices, error, smooth, _ = sample
    table, layout = getattr(devices, name), DEVICES[name].layout
    rows = np.column_stack([table[field] for field in layout.unknowns])
    assert smooth[rows].all(axis=1).mean() > 0.995
    wrong = (smooth[rows] & ~(error[rows] < 1e-5)).any(axis=1)
    assert not wrong.any(), (
        f"{wrong.sum()} records, such as {dict(zip(table.dtype.names, table[wrong][0], strict=True))}"
    )


@pytest.mark.parametrize("name", WITH_EQUATIONS)
def test_the_entries_fit_their_room_and_keep_their_places(sample, name):
    """The kernels check no bounds, and the fixed pattern of the factors is taken at the start."""
    devices, _, smooth, equations = sample
    x = np.exp(1j * np.arange(len(smooth)))
    running, starting = equations.jacobian_entries(x), equations.jacobian_entries(0 * x, starting=True)
    assert np.array_equal(running.row, starting.row)
    assert np.array_equal(running.column, starting.column)
    assert np.isfinite(starting.value).all()
    table = getattr(devices, name)
    rows = np.column_stack([table[field] for field in DEVICES[name].layout.unknowns])
    room = DEVICES[name].max_entries
    for span, other in DEVICES[name].layout.spans.items():
        room += (table[f"{span}_end"] - table[f"{span}_first"]) * DEVICES[other].max_entries
    assert (np.bincount(running.row, minlength=len(x))[rows].sum(axis=1) <= room).all()
