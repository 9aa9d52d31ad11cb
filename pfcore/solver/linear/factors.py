"""A sparse LU of real 2 x 2 blocks, on a fixed pattern and without pivoting."""

import math
from typing import Any

from pfcore.arrays import BoolArray, ComplexArray
from pfcore.equations.records import Factors, IndexArray, Rows
from pfcore.kernels.blocks import (
    block_of,
    columns,
    get_block,
    minus,
    minus_product,
    plus,
    product,
    put_block,
    spread_sum,
    times_spread,
    zero_block,
)
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import abs2, get, join, put

MIN_PIVOT_RATIO = 1e-14


@inlined
def subtract_entry(total: Any, rows: Rows, k: int, x: Any) -> Any:
    """`total` less entry k times its unknown, for one step or for lanes."""
    by_real, by_imaginary, z = rows.value[k, 0], rows.value[k, 1], get(x, rows.column[k])
    return join(
        total.real - by_real.real * z.real - by_imaginary.real * z.imag,
        total.imag - by_real.imag * z.real - by_imaginary.imag * z.imag,
    )


@inlined
def subtract_row_product(total: Any, rows: Rows, first: int, last: int, x: Any) -> Any:
    for k in range(first, last):
        total = subtract_entry(total, rows, k, x)
    return total


@inlined
def minus_entry(total: Any, rows: Rows, k: int, spread_x: ComplexArray) -> Any:
    """Take entry k times its unknown from a sum that is the two columns of `total`."""
    return minus(total, times_spread(get_block(rows.value, k), get_block(spread_x, rows.column[k])))


@inlined
def over_pivot(inverse_pivot: ComplexArray, i: int, z: Any) -> Any:
    by_real, by_imaginary = inverse_pivot[i, 0], inverse_pivot[i, 1]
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
    lower, upper, least, zero = factors.lower, factors.upper, 1.0, zero_block()
    for i in range(len(order)):
        if not stale[i]:
            continue
        stale[i] = False
        unknown, first_upper, end_upper = get(order, i), get(upper.start, i), get(upper.start, i + 1)
        if first_upper < end_upper:
            stale[get(upper.column, first_upper)] = True
        diagonal = 0.0
        for k in range(get(y.start, unknown), get(y.start, unknown + 1)):
            j, value = get(rank, get(y.column, k)), get(y.value, k)
            put_block(work, j, block_of(value, join(-value.imag, value.real)))
            if j == i:
                diagonal = abs2(value)
        for k in range(get(jacobian_entries.start, i), get(jacobian_entries.start, i + 1)):
            j = get(jacobian_entries.column, k)
            put_block(work, j, plus(get_block(work, j), get_block(jacobian_entries.value, k)))
        for k in range(get(lower.start, i), get(lower.start, i + 1)):
            j = get(lower.column, k)
            multiplier = get_block(work, j)
            put_block(lower.value, k, multiplier)
            put_block(work, j, zero)
            for m in range(get(upper.start, j), get(upper.start, j + 1)):
                column = get(upper.column, m)
                put_block(work, column, minus_product(get_block(work, column), multiplier, get_block(upper.value, m)))
        first, second = columns(get_block(work, i)) if live[unknown] else (1 + 0j, 1j)
        put_block(work, i, zero)
        determinant = first.real * second.imag - second.real * first.imag
        if not 0.0 < determinant * determinant < math.inf:
            return math.nan
        squared_ratio = determinant * determinant / ((abs2(first) + abs2(second)) * diagonal)
        least = squared_ratio if squared_ratio < least else least
        scale = 1.0 / determinant
        inverse = block_of(
            join(second.imag * scale, -first.imag * scale), join(-second.real * scale, first.real * scale)
        )
        put_block(factors.inverse_pivot, i, inverse)
        for m in range(first_upper, end_upper):
            column = get(upper.column, m)
            put_block(upper.value, m, product(inverse, get_block(work, column)))
            put_block(work, column, zero)
    return math.sqrt(least)


@inlined
def forward_row(factors: Factors, i: int, first_entry: int, f: complex, work: ComplexArray) -> None:
    """One row of the forward substitution, from this entry of the lower factor on. `work` is as in `substitute`."""
    total = block_of(f, 0j)
    for k in range(first_entry, factors.lower.start[i + 1]):
        total = minus_entry(total, factors.lower, k, work)
    put_block(work, i, spread_sum(times_spread(get_block(factors.inverse_pivot, i), spread_sum(total))))


@inlined
def backward_row(upper: Rows, i: int, work: ComplexArray) -> Any:
    """One row of the back-substitution, which gives its unknown."""
    total = zero_block()
    # Backwards, so that the unknown which was found last is needed last.
    for k in range(upper.start[i + 1] - 1, upper.start[i] - 1, -1):
        total = minus_entry(total, upper, k, work)
    value = plus(get_block(work, i), spread_sum(total))
    put_block(work, i, value)
    real, imaginary = columns(value)
    return join(real.real, imaginary.real)


@kernel
def substitute(factors: Factors, order: IndexArray, f: ComplexArray, work: ComplexArray, x: ComplexArray) -> None:
    """Solve for `x`. Both it and `f` are in the unknowns' own order.

    `work` is complex[n, 2]. It gets `x` in the order of elimination, spread as `kernels.blocks` explains.
    """
    for i in range(len(order)):
        forward_row(factors, i, factors.lower.start[i], f[order[i]], work)
    for i in range(len(order) - 1, -1, -1):
        put(x, order[i], backward_row(factors.upper, i, work))


@kernel
def subtract_product(rows: Rows, x: ComplexArray, f: ComplexArray) -> None:
    for i in range(len(f)):
        put(f, i, subtract_row_product(get(f, i), rows, get(rows.start, i), get(rows.start, i + 1), x))
