"""Impedance matrices as block matrices."""

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray

# These three are per unit on 1 MVA. Below the first, a current from a voltage difference would lose its digits.
LOW_IMPEDANCE_PU = 1e-7
_ANCHOR_PU = 1e-3
# Ideal switches in a loop share the current as if each had this resistance.
_FLOOR_PU = 1e-14
_SINGULAR, _CLEARLY_REGULAR = 1e-12, 1e-9


def inverses(matrices: ComplexArray) -> tuple[ComplexArray, BoolArray]:
    """The inverse of each matrix of a stack, and which of them have one."""
    regular = are_regular(matrices)
    identity = np.eye(matrices.shape[-1])
    invertible: ComplexArray = np.where(regular[:, None, None], matrices, identity)
    return np.linalg.inv(invertible).astype(complex, copy=False), regular


def are_regular(matrices: ComplexArray) -> BoolArray:
    # The determinant is the product of the singular values, so it clears most matrices at a tenth of their cost.
    with np.errstate(all="ignore"):
        largest = np.linalg.norm(matrices, axis=(1, 2))
        regular = (np.abs(np.linalg.det(matrices)) > _CLEARLY_REGULAR * largest ** matrices.shape[-1]) & (
            largest > 1e-30
        )
    if not regular.all():
        sizes = np.linalg.svd(matrices[~regular], compute_uv=False)
        regular[~regular] = (sizes[:, -1] > _SINGULAR * sizes[:, 0]) & (sizes[:, -1] > 1e-150)
    return regular


def anchor_siemens(z_ohm: ComplexArray, level_kv: FloatArray) -> ComplexArray:
    """The admittance that `mna_matrix` puts across each port. It has a conductance and a susceptance."""
    return (1 - 1j) / np.maximum(np.abs(z_ohm).max(axis=(1, 2)), _ANCHOR_PU * level_kv**2)


def mna_matrix(z_ohm: ComplexArray, level_kv: FloatArray) -> ComplexArray:
    """The block for U = Z I with an unknown J per conductor, where I = J + y U and y is `anchor_siemens`.

    Any y gives the same I. This one keeps the diagonal free of zeros, so that no pivoting is needed.
    """
    count, size, _ = z_ohm.shape
    identity = np.eye(size)
    y = anchor_siemens(z_ohm, level_kv)[:, None, None]
    z = z_ohm + identity * (_FLOOR_PU * level_kv**2)[:, None, None]
    matrix = np.empty((count, 2 * size, 2 * size), complex)
    matrix[:, :size, :size] = y * identity
    matrix[:, :size, size:] = identity
    matrix[:, size:, :size] = identity - z * y
    matrix[:, size:, size:] = -z
    return matrix


def kron_reduce(matrix: ComplexArray, kept: BoolArray) -> ComplexArray:
    """The admittance matrix when the ports that are not kept are open. Their rows and columns become zero."""
    gone = ~kept
    reduced = matrix - matrix[:, gone] @ np.linalg.pinv(matrix[np.ix_(gone, gone)]) @ matrix[gone, :]
    return reduced * np.outer(kept, kept)
