"""The ports of all of a model's blocks as one table, so that a question about them takes one array operation."""

from functools import cached_property

import numpy as np

from pfcore.arrays import BoolArray, IntArray, starts_of
from pfcore.model.induction import anchors_of
from pfcore.model.primitives import EARTH, Model, NullSpace, Role


class Ports:
    """Each array has an item for each port, block after block."""

    def __init__(self, model: Model) -> None:
        self._blocks = blocks = model.blocks
        self.element_index, self.from_node, self.to_node = (
            _joined([getattr(each, field) for each in blocks]) for field in ("element_index", "from_node", "to_node")
        )
        self._sizes = np.array([each.from_node.size for each in blocks], np.int64)
        self._first = starts_of(self._sizes).tolist()
        is_regular = _joined([each.null_space.repeat(each.from_node.shape[1]) for each in blocks]) == NullSpace.NONE
        self.conducts: BoolArray = is_regular & (_joined([each.ratio for each in blocks]) != 0)
        """Whether it carries no current only at zero volts."""
        self.is_at_earth: BoolArray = (self.from_node == EARTH) | (self.to_node == EARTH)
        self.is_switched: BoolArray = (
            self.having(Role.SHUNT) & is_regular & model.labels.is_switched.take(self.element_index)
        )
        """Whether it is of a capacitor that has a control."""

    def having(self, *roles: Role) -> BoolArray:
        return np.array([each.role in roles for each in self._blocks], bool).repeat(self._sizes)

    @cached_property
    def anchor(self) -> IntArray:
        """An unknown that stands for all the ports of its block that belong to the same element."""
        return _joined(list(map(anchors_of, self._blocks)))

    def by_block(self, flags: BoolArray) -> tuple[BoolArray, ...]:
        """Views of these flags, in the shape of each of the model's `blocks`."""
        each = zip(self._blocks, self._first, self._first[1:], strict=False)
        return tuple(flags[first:end].reshape(blocks.from_node.shape) for blocks, first, end in each)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays, axis=None) if arrays else np.zeros(0, np.int64)
