"""The sparse nodal matrix Y, from the blocks."""

from pfcore.arrays import IntArray
from pfcore.equations.records import FlatPrimitives, IndexArray, Rows
from pfcore.kernels.jit import kernel
from pfcore.kernels.lanes import get, join


@kernel
def sort_by_key(keys: IndexArray, start: IndexArray, order: IndexArray) -> None:
    """A stable counting sort: `order[start[k]:start[k + 1]]` are the places of key k. `start` comes in as zeros."""
    for key in keys:
        start[key] += 1
    for k in range(1, len(start)):
        start[k] += start[k - 1]
    for place in range(len(keys) - 1, -1, -1):
        start[keys[place]] -= 1
        order[start[keys[place]]] = place


@kernel
def assemble(
    blocks: FlatPrimitives, block_of: IndexArray, end_start: IndexArray, ends: IndexArray, slot: IntArray, y: Rows
) -> None:
    """`ends` lists by unknown the ports' plus ends, numbered as the ports are, and after those their minus ends.

    `slot` is work space, filled with -1. Earth has no row or column.
    """
    ports, count = len(blocks.from_node), 0
    y.start[0] = 0
    for row in range(1, len(slot)):
        y.start[row] = row_start = count
        for k in range(end_start[row], end_start[row + 1]):
            port = ends[k] - ports if ends[k] >= ports else ends[k]
            ratio = -blocks.ratio[port] if ends[k] >= ports else blocks.ratio[port]
            block = block_of[port]
            first, last = blocks.start[block], blocks.start[block + 1]
            entry = blocks.entry[block] + (port - first) * (last - first) - first
            for other in range(first, last):
                value, scale = get(blocks.matrix, entry + other), ratio * get(blocks.ratio, other)
                for column, signed in ((blocks.from_node[other], scale), (blocks.to_node[other], -scale)):
                    if column:
                        if slot[column] < row_start:
                            slot[column], y.column[count], y.value[count] = count, column, 0j
                            count += 1
                        y.value[slot[column]] += join(value.real * signed, value.imag * signed)
    y.start[len(slot)] = count
