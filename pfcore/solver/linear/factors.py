"""A sparse LU of real 2 x 2 blocks, on a fixed pattern and without pivoting."""

import math
from typing import Any

from pfcore.arrays import BoolArray, ComplexArray
from pfcore.equations.records import Factors, IndexArray, Rows
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import abs2, get, join, put

MIN_PIVOT_RATIO = 1e-14


@inlined
def subtract_block_product(total: Any, by_real: complex, by_imaginary: complex, z: Any) -> Any:
    """`total` less the block times z."""
    return join(
        total.real - by_real.real * z.real - by_imaginary.real * z.imag,
        total.imag - by_real.imag * z.real - by_imaginary.imag * z.imag,
    )


@inlined
def subtract_row_product(total: Any, rows: Rows, first: int, last: int, x: Any) -> Any:
    """`total` less these entries times x."""
    for k in range(first, last):
        total = subtract_block_product(total, rows.value[k, 0], rows.value[k, 1], get(x, rows.column[k]))
    return total


@inlined
def over_pivot(factors: Factors, i: int, z: Any) -> Any:
    by_real, by_imaginary = factors.inverse_pivot[i, 0], factors.inverse_pivot[i, 1]
    return join(by_real.real * z.real + by_imaginary.real * z.imag, by_real.imag * z.real + by_imaginary.imag * z.imag)


@kernel
def factorise(
    y: Rows,
    jacobian_entries: Rows,
    live: BoolArray,
    order: IndexArray,
    rank: IndexArray,
    stale: BoolArray,
    work: ComplexArray,
    factors: Factors,
) -> float:
    """Factorise Y + `jacobian_entries`, and return the least ratio of a pivot to Y's diagonal there, or NaN.

    Only the rows that are `stale` are done, with those that depend on them: their paths up the elimination tree.
    Both `stale`, which is cleared, and `jacobian_entries` are in the order of elimination. `work` is complex[n, 2]
    zeros. A dead unknown gets a unit row.
    """
    lower, upper, least = factors.lower, factors.upper, 1.0
    for i in range(len(order)):
        if not stale[i]:
            continue
        stale[i] = False
        if upper.start[i] < upper.start[i + 1]:
            stale[upper.column[upper.start[i]]] = True
        for k in range(y.start[order[i]], y.start[order[i] + 1]):
            j, value = rank[y.column[k]], y.value[k]
            work[j, 0], work[j, 1] = value, complex(-value.imag, value.real)
        diagonal = abs2(work[i, 0])
        for k in range(jacobian_entries.start[i], jacobian_entries.start[i + 1]):
            work[jacobian_entries.column[k], 0] += jacobian_entries.value[k, 0]
            work[jacobian_entries.column[k], 1] += jacobian_entries.value[k, 1]
        for k in range(lower.start[i], lower.start[i + 1]):
            j = lower.column[k]
            by_real, by_imaginary = work[j, 0], work[j, 1]
            lower.value[k, 0], lower.value[k, 1], work[j, 0], work[j, 1] = by_real, by_imaginary, 0j, 0j
            for m in range(upper.start[j], upper.start[j + 1]):
                column = upper.column[m]
                work[column, 0] = subtract_block_product(work[column, 0], by_real, by_imaginary, upper.value[m, 0])
                work[column, 1] = subtract_block_product(work[column, 1], by_real, by_imaginary, upper.value[m, 1])
        first, second = (work[i, 0], work[i, 1]) if live[order[i]] else (1 + 0j, 1j)
        work[i, 0] = work[i, 1] = 0j
        determinant = first.real * second.imag - second.real * first.imag
        if not 0.0 < abs(determinant) < math.inf:
            return math.nan
        if diagonal > 0.0:
            least = min(least, determinant * determinant / ((abs2(first) + abs2(second)) * diagonal))
        scale = 1.0 / determinant
        factors.inverse_pivot[i, 0] = complex(second.imag * scale, -first.imag * scale)
        factors.inverse_pivot[i, 1] = complex(-second.real * scale, first.real * scale)
        for m in range(upper.start[i], upper.start[i + 1]):
            for part in range(2):
                upper.value[m, part] = over_pivot(factors, i, work[upper.column[m], part])
                work[upper.column[m], part] = 0j
    return math.sqrt(least)


@kernel
def substitute(factors: Factors, order: IndexArray, f: ComplexArray, work: ComplexArray, x: ComplexArray) -> None:
    """Solve for `x`. Both it and `f` are in the unknowns' own order."""
    lower, upper = factors.lower, factors.upper
    for i in range(len(order)):
        put(
            work,
            i,
            over_pivot(
                factors, i, subtract_row_product(get(f, order[i]), lower, lower.start[i], lower.start[i + 1], work)
            ),
        )
    for i in range(len(order) - 1, -1, -1):
        value = subtract_row_product(get(work, i), upper, upper.start[i], upper.start[i + 1], work)
        put(work, i, value)
        put(x, order[i], value)


@kernel
def subtract_product(rows: Rows, x: ComplexArray, f: ComplexArray) -> None:
    for i in range(len(f)):
        f[i] = subtract_row_product(f[i], rows, rows.start[i], rows.start[i + 1], x)
