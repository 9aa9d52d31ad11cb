"""Kirchhoff's current law at each node.

    f4 = Y V + (the currents that devices draw from the node)

Y is the sum of the primitive admittance blocks. It also holds every other linear equation: f1, a slack's f2, and those
of low-impedance branches. Their right-hand sides are the source terms, each a coefficient times an input.

Unknowns: the node voltages V. The Jacobian is Y itself (see `ybus`); source terms add nothing to it.
Start: the solution of the network without load, which carries every phase shift and turns ratio.
"""

from typing import Any

from pfcore.arrays import ComplexArray
from pfcore.equations.records import FlatPrimitives, Layout, ScaledInputs
from pfcore.equations.terminals import add_to, setting
from pfcore.kernels.jit import inlined, kernel
from pfcore.kernels.lanes import get, join

SOURCE_TERM = Layout(unknowns={"row": 1}, inputs=("setting",), phasors=("coefficient",))
"""A source term."""


@kernel
def f4_network(blocks: FlatPrimitives, x: ComplexArray, f: ComplexArray) -> None:
    """Add Y x to `f`. It is summed from each port's current, which keeps its digits however small the impedance."""
    for block in range(len(blocks.start) - 1):
        first, last, entry = blocks.start[block], blocks.start[block + 1], blocks.entry[block]
        for port in range(first, last):
            current = 0j
            for other in range(first, last):
                u, ratio = get(x, blocks.from_node[other]) - get(x, blocks.to_node[other]), get(blocks.ratio, other)
                current += get(blocks.matrix, entry) * join(u.real * ratio, u.imag * ratio)
                entry += 1
            current *= get(blocks.ratio, port)
            add_to(f, blocks.from_node[port], current)
            add_to(f, blocks.to_node[port], -current)


@inlined
def f4_draw(f: Any, from_node: int, to_node: int, current: Any) -> None:
    """Add a device's current, which leaves the network at `from_node` and comes back at `to_node`."""
    add_to(f, from_node, current)
    add_to(f, to_node, -current)


@inlined
def source_residual(source_term: Any, settings: ScaledInputs, f: Any) -> None:
    add_to(f, source_term.row, source_term.coefficient * setting(settings, source_term.setting))
