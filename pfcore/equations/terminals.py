"""What every device's equations use: terminal voltages, inputs, and entries of F and of its Jacobian."""

from typing import Any

from pfcore.equations.records import Entries, ScaledInputs
from pfcore.kernels.jit import inlined, shared
from pfcore.kernels.lanes import get, put

_A = complex(-0.5, 3**0.5 / 2)

POSITIVE = (1 + 0j, _A.conjugate(), _A)


@inlined
def setting(settings: ScaledInputs, number: int) -> Any:
    return settings.base[number] * get(settings.factors, settings.factor_of[number])


@inlined
def add_to(f: Any, row: int, value: Any) -> None:
    if row:
        put(f, row, get(f, row) + value)


@inlined
def across(x: Any, from_node: int, to_node: int) -> Any:
    return get(x, from_node) - get(x, to_node) if to_node else get(x, from_node)


@inlined
def sequence_voltages(x: Any, nodes: Any) -> Any:
    """Positive and negative."""
    a, b, c = get(x, nodes[0]), get(x, nodes[1]), get(x, nodes[2])
    return (a + b * POSITIVE[2] + c * POSITIVE[1]) * (1 / 3), (a + b * POSITIVE[1] + c * POSITIVE[2]) * (1 / 3)


@shared
def add_derivative(entries: Entries, row: int, column: int, a: complex, b: complex) -> None:
    if row and column:
        k = entries.count[0]
        entries.row[k], entries.column[k] = row, column
        entries.value[k, 0], entries.value[k, 1] = a + b, 1j * (a - b)
        entries.count[0] = k + 1
