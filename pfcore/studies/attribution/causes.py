"""What the parts of the asymmetry share: the list of causes, and the circuit that they weaken."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.model.primitives import Injections, NullSpace, PrimitiveY, Role
from pfcore.phasors import POSITIVE
from pfcore.solver.sensitivity import Disturbances
from pfcore.solver.steady import State
from pfcore.studies.attribution.trunk import Trunk

NO_CAUSE = -1
ROUND_OFF = 1e-10
"""A relative asymmetry that counts as none."""
NOT_POSITIVE = np.eye(3) - np.outer(POSITIVE, POSITIVE.conj()) / 3
"""Takes the positive sequence out of three phasors."""


class Cause(NamedTuple):
    element_indices: tuple[int, ...]
    section: int | None = None
    """From 0."""
    lateral: str = ""
    """Its name, if it is one."""


class Causes(dict[Cause, int]):
    """Each cause's number, given when it is first asked for."""

    def __init__(self, trunk: Trunk) -> None:
        super().__init__()
        self._banks = trunk.banks
        self.left = list(trunk.jumpers)
        """The elements that cannot be made symmetric."""

    def __missing__(self, cause: Cause) -> int:
        return self.setdefault(cause, len(self))

    def forked(self, trunk: Trunk) -> "Causes":
        """A copy, to which others can be added."""
        causes = Causes(trunk)
        causes.update(self)
        causes.left = list(self.left)
        return causes

    def of(self, element_index: int, section: int | None = None) -> int:
        return self[Cause(self._banks.get(element_index, (element_index,)), section)]


@dataclass
class PartialModel:
    """The primitives at some strength. The first of `blocks` stand for the circuit's own, in order."""

    blocks: list[PrimitiveY]
    legs: Injections
    settings: FloatArray


class Part(Protocol):
    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        """Bring its causes to this strength."""

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        """Terms of dF/dt for each cause, at the solution for this strength."""


def extra_blocks(from_node: IntArray, to_node: IntArray, matrix: ComplexArray, gain: FloatArray) -> PrimitiveY:
    """Blocks that belong to no element."""
    zeros = np.zeros_like(from_node)
    return PrimitiveY(
        Role.SHUNT, from_node, to_node, matrix, zeros[:, 0] + NullSpace.ALL, zeros - 1, zeros, zeros, zeros, gain
    )


def times(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return (matrices @ vectors[..., None])[..., 0]
