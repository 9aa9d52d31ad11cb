"""Connected components."""

import numpy as np

from pfcore.arrays import IntArray


def components(count: int, first: IntArray, second: IntArray) -> IntArray:
    """For each vertex, the lowest vertex that these edges connect it to."""
    label = np.arange(count)
    while len(first):
        # Hang each root under a lower neighbour, then point every vertex straight at its root.
        np.minimum.at(label, np.maximum(first, second), np.minimum(first, second))
        while ((above := label.take(label)) != label).any():
            label = above.take(above)
        first, second = label.take(first), label.take(second)
        apart = first != second
        first, second = first[apart], second[apart]
    return label
