"""What every device's equations use: terminal voltages, inputs, and entries of F and of its Jacobian."""

from typing import Any

from pfcore.equations.records import BY_IMAGINARY, BY_REAL, Entries, ScaledInputs
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import abs2, conj, get, join, put, sqrt

_A = complex(-0.5, 3**0.5 / 2)

POSITIVE = (1 + 0j, _A.conjugate(), _A)
"""p1 = [1, a^2, a]. Its conjugate is p2, and V1 = t1 . V with t1 = p2 / 3."""

TINY = 1e-100
"""Added to a squared magnitude, so that dividing by it is safe at zero volts."""


@inlined
def setting(settings: ScaledInputs, number: int) -> Any:
    """The value of an input at this step."""
    return settings.base[number] * get(settings.factors, settings.factor_of[number])


@inlined
def add_to(f: Any, row: int, value: Any) -> None:
    """Add to one equation of F. Earth, number 0, has none."""
    if row:
        put(f, row, get(f, row) + value)


@inlined
def across(x: Any, from_node: int, to_node: int) -> Any:
    """U = V[from_node] - V[to_node]."""
    return get(x, from_node) - get(x, to_node) if to_node else get(x, from_node)


@inlined
def sequence_voltages(x: Any, nodes: Any) -> Any:
    """V1 = t1 . V and V2 = t2 . V, from Clarke's components: V1 = (alpha + j beta) / 2, V2 = (alpha - j beta) / 2."""
    a, b, c = get(x, nodes[0]), get(x, nodes[1]), get(x, nodes[2])
    half_alpha, half_beta = (a - 0.5 * (b + c)) * (1 / 3), (b - c) * (_A.imag / 3)
    turned = join(-half_beta.imag, half_beta.real)
    return half_alpha + turned, half_alpha - turned


@shared
def add_derivative(entries: Entries, row: int, column: int, a: complex, b: complex) -> None:
    """Enter the Wirtinger derivatives a = df/dz and b = df/dconj(z) of equation `row` by unknown `column`."""
    if row and column:
        k = entries.count[0]
        entries.row[k], entries.column[k] = row, column
        entries.value[k, BY_REAL] = a + b
        entries.value[k, BY_IMAGINARY] = 1j * (a - b)
        entries.count[0] = k + 1


@shared
def add_derivative_by_real_part(entries: Entries, row: int, column: int, slope: complex) -> None:
    """Enter df/dRe(z). Since Re z = (z + conj z) / 2, each Wirtinger derivative is half of it."""
    add_derivative(entries, row, column, 0.5 * slope, 0.5 * slope)


@shared
def magnitude_derivative(u: complex) -> complex:
    """d|u|/du = conj(u) / (2 |u|). The derivative by conj(u) is its conjugate."""
    return conj(u) * (0.5 / sqrt(abs2(u) + TINY))
