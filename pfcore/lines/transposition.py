"""The matrices of a line whose conductors take one another's places."""

import itertools
from collections.abc import Sequence

import numpy as np

from pfcore.arrays import ComplexArray


def usual_circuits(conductors: Sequence[int]) -> list[list[int]]:
    """Each three conductors in turn; any left over are neutrals. One or two conductors are a circuit by themselves."""
    if len(conductors) < 3:
        return [list(conductors)]
    return [list(conductors[k : k + 3]) for k in range(0, len(conductors) - 2, 3)]


def mean_columns(matrix: ComplexArray, circuits: list[list[int]]) -> ComplexArray:
    """The matrix with each circuit's columns replaced by their mean."""
    mean = matrix.copy()
    for circuit in filter(None, circuits):
        mean[..., circuit] = matrix[..., circuit].mean(axis=-1, keepdims=True)
    return mean


def mean_over_orders(matrix: ComplexArray, circuits: list[list[int]]) -> ComplexArray:
    """The mean of a square matrix, or of each in a stack, over every order of each circuit's conductors."""
    mean = mean_columns(mean_columns(matrix.mT, circuits).mT, circuits)
    for circuit in circuits:
        if len(circuit) > 1:
            rows, columns = np.array(list(itertools.permutations(circuit, 2))).T
            mean[..., rows, columns] = matrix[..., rows, columns].mean(axis=-1, keepdims=True)
            mean[..., circuit, circuit] = matrix[..., circuit, circuit].mean(axis=-1, keepdims=True)
    return mean
