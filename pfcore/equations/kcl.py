"""Kirchhoff's current law at each node (f4)."""

from pfcore.arrays import ComplexArray
from pfcore.equations.records import FlatPrimitives
from pfcore.equations.terminals import add_to
from pfcore.kernels.jit import kernel
from pfcore.kernels.lanes import get, join


@kernel
def add_linear(blocks: FlatPrimitives, x: ComplexArray, f: ComplexArray) -> None:
    """Add Y x to `f`. It is summed from each port's current, which keeps its digits however small the impedance."""
    for block in range(len(blocks.start) - 1):
        first, last, entry = blocks.start[block], blocks.start[block + 1], blocks.entry[block]
        for port in range(first, last):
            current = 0j
            for other in range(first, last):
                u, gain = get(x, blocks.from_node[other]) - get(x, blocks.to_node[other]), get(blocks.gain, other)
                current += get(blocks.matrix, entry) * join(u.real * gain, u.imag * gain)
                entry += 1
            current *= get(blocks.gain, port)
            add_to(f, blocks.from_node[port], current)
            add_to(f, blocks.to_node[port], -current)
