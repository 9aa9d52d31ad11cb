"""A sparse LU of real 2 x 2 blocks, on a fixed pattern and without pivoting."""

import math
from typing import Any

from pfcore.arrays import BoolArray, ComplexArray
from pfcore.equations.records import Factors, IndexArray, Rows
from pfcore.kernels.blocks import (
    as_column,
    block_of,
    column_sum,
    columns,
    get_block,
    minus_column,
    minus_product,
    plus,
    product,
    put_block,
    zero_block,
)
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import abs2, get, is_single, join, put

MIN_PIVOT_RATIO = 1e-14


@inlined
def _minus_multiple(total: Any, column: complex, factor: Any) -> Any:
    return join(total.real - column.real * factor, total.imag - column.imag * factor)


@inlined
def subtract_row_product(total: Any, rows: Rows, first: int, end: int, step: int, x: Any) -> Any:
    """`total` less the entries in this range times x, for one step or for lanes.

    In single precision one sum would leave the processor waiting for each result, so the blocks' second columns have
    their own. In double precision there are no registers for that.
    """
    second = total * 0.0
    for k in range(first, end, step):
        unknown = get(x, rows.column[k])
        total = _minus_multiple(total, rows.value[k, 0], unknown.real)
        if is_single(total):
            second = _minus_multiple(second, rows.value[k, 1], unknown.imag)
        else:
            total = _minus_multiple(total, rows.value[k, 1], unknown.imag)
    return total + second if is_single(total) else total


@inlined
def minus_row(z: complex, rows: Rows, first: int, end: int, step: int, x: ComplexArray) -> Any:
    """z less the entries in this range times x, for one step. The blocks' two columns are summed side by side."""
    by_real, by_imaginary = as_column(z), as_column(0j)
    for k in range(first, end, step):
        unknown = x[rows.column[k]]
        by_real = minus_column(by_real, rows.value, 2 * k, unknown.real)
        by_imaginary = minus_column(by_imaginary, rows.value, 2 * k + 1, unknown.imag)
    return column_sum(by_real, by_imaginary)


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
    rest, zero = minus_row(f, factors.lower, first_entry, factors.lower.start[i + 1], 1, work), as_column(0j)
    by_real = minus_column(zero, factors.inverse_pivot, 2 * i, -rest.real)
    put(work, i, column_sum(by_real, minus_column(zero, factors.inverse_pivot, 2 * i + 1, -rest.imag)))


@inlined
def backward_row(upper: Rows, i: int, work: ComplexArray) -> Any:
    """One row of the back-substitution, which gives its unknown."""
    # Backwards, so that the unknown which was found last is needed last.
    value = minus_row(work[i], upper, upper.start[i + 1] - 1, upper.start[i] - 1, -1, work)
    put(work, i, value)
    return value


@kernel
def substitute(factors: Factors, order: IndexArray, f: ComplexArray, work: ComplexArray, x: ComplexArray) -> None:
    """Solve for `x`. Both it and `f` are in the unknowns' own order, and `work` gets `x` in that of elimination."""
    for i in range(len(order)):
        forward_row(factors, i, factors.lower.start[i], f[order[i]], work)
    for i in range(len(order) - 1, -1, -1):
        put(x, order[i], backward_row(factors.upper, i, work))


@kernel
def subtract_product(rows: Rows, x: ComplexArray, f: ComplexArray) -> None:
    for i in range(len(f)):
        put(f, i, subtract_row_product(get(f, i), rows, get(rows.start, i), get(rows.start, i + 1), 1, x))
