"""What the model knows of elements: their kinds and names, for messages, and a few flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class ElementLabels:
    """Each list and array has an item for each element, by `element_index`."""

    names: Sequence[str]
    ranges: dict[str, range]
    """The indices of the elements of each kind. They are consecutive, in the network's order."""
    is_demand: BoolArray
    """Loads and motors: what goes unserved when cut off."""
    is_switched: BoolArray
    """Capacitor banks that have a control."""

    def __len__(self) -> int:
        return len(self.names)

    def kind(self, element_index: int) -> str:
        """Such as "line"."""
        return next(kind for kind, indices in self.ranges.items() if indices.start <= element_index < indices.stop)

    def reference(self, element_index: int) -> str:
        """Such as "line.AB"."""
        return f"{self.kind(element_index)}.{self.names[element_index]}"

    def is_kind(self, kind: str, element_indices: IntArray) -> BoolArray:
        """Which of these elements are of this kind."""
        return (element_indices >= self.ranges[kind].start) & (element_indices < self.ranges[kind].stop)

    @cached_property
    def references(self) -> np.ndarray:
        """Every element's reference, as an array of objects."""
        each = (f"{kind}.{self.names[k]}" for kind, indices in self.ranges.items() for k in indices)
        return np.fromiter(each, object, len(self))
