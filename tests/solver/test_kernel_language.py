"""Kernels have their own arrays, records, loops and built-in functions. Plain Python says what each must give."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from pfcore.kernels.jit import kernel

# Not aligned, so that no field is where a guess would put it.
ROW = np.dtype([("flag", bool), ("z", complex), ("nodes", np.uint32, 3), ("small", np.int8)])


class Inner(NamedTuple):
    rows: np.ndarray
    scale: float


class Outer(NamedTuple):
    cube: np.ndarray
    inner: Inner
    count: int


@kernel
def exercise(outer, out):
    rows, cube = outer.inner.rows, outer.cube
    for k, row in enumerate(rows):
        for node in row.nodes:
            out[k, 0] += cube[node, k, 1] * outer.inner.scale + cube[node][k][0]
        for j in range(row.nodes[0], row.small, -2):
            out[k, 1] = 2 * out[k, 1] + j
        for j in range(row.small, outer.count):
            out[k, 1] -= j * row.z.imag
        out[k, 2] = (1.5 - row.z) / (row.z * row.z + 2j) if row.flag else -row.z / 3
        out[k, 3] = min(row.z.real, row.small) + 10 * max(row.nodes[1], row.small) + 100 * int(3 * row.z.real)
        row.flag, row.nodes[2] = not row.flag, cube.shape[1] + len(cube[0, 0])


def arguments(seed):
    draw, rows = np.random.default_rng(seed), np.zeros(6, ROW)
    rows["flag"], rows["z"] = draw.random(6) < 0.5, draw.normal(size=12).view(complex)
    rows["nodes"], rows["small"] = draw.integers(5, size=(6, 3)), draw.integers(-4, 5, 6)
    return Outer(draw.normal(size=(5, 6, 2)), Inner(rows.view(np.recarray), 0.7), 3), np.zeros((6, 4), complex)


@pytest.mark.parametrize("seed", range(5))
def test_a_kernel_does_what_python_does(seed):
    compiled, plain = arguments(seed), arguments(seed)
    exercise(*compiled)
    exercise.py_func(*plain)
    np.testing.assert_allclose(compiled[1], plain[1], rtol=1e-13)
    assert compiled[0].inner.rows.tobytes() == plain[0].inner.rows.tobytes()


def test_other_users_of_numba_keep_slices_and_negative_indices():
    assert numba.njit(lambda values: values[1:][-1])(np.arange(3)) == 2
