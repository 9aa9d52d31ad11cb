"""Impedance matrices as block matrices."""

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray

# These three are per unit on 1 MVA. Below the first, a current from a voltage difference would lose its digits.
LOW_IMPEDANCE_PU = 1e-7
_ANCHOR_PU = 1e-3
# Ideal switches in a loop share the current as if each had this resistance.
_FLOOR_PU = 1e-14
_MANY = 100
_SINGULAR, _CLEARLY_REGULAR = 1e-12, 1e-9


def inverses(matrices: ComplexArray) -> tuple[ComplexArray, BoolArray]:
    """The inverse of each matrix of a stack, and which of them have one."""
    regular, size = are_regular(matrices), matrices.shape[-1]
    identity = np.eye(size)
    invertible: ComplexArray = matrices if regular.all() else np.where(regular[:, None, None], matrices, identity)
    if (sequences := _sequence_values(invertible)) is None:
        return np.linalg.inv(invertible).astype(complex, copy=False), regular
    zero, positive = 1 / sequences
    return _balanced(zero, positive, size), regular


def _balanced(zero: ComplexArray, positive: ComplexArray, size: int) -> ComplexArray:
    """The matrices with these eigenvalues whose self terms are all equal, and so are their mutual terms."""
    matrices = np.repeat((zero - positive) / size, size * size).reshape(-1, size * size)
    matrices[:, :: size + 1] += positive[:, None]
    return matrices.reshape(-1, size, size)


def _sequence_values(matrices: ComplexArray) -> ComplexArray | None:
    """The zero- and positive-sequence values of many that are all `_balanced`, which saves a factorisation of each."""
    if len(matrices) < _MANY:
        return None
    size = matrices.shape[-1]
    own = matrices[:, 0, 0]
    mutual = matrices[:, 0, -1] if size > 1 else np.zeros_like(own)
    if not all((matrices[:, i, j] == (own if i == j else mutual)).all() for i, j in np.ndindex(size, size)):
        return None
    return np.array([own + (size - 1) * mutual, own - mutual])


def are_regular(matrices: ComplexArray) -> BoolArray:
    if (sequences := _sequence_values(matrices)) is not None:
        return _have_full_rank(np.abs(sequences).T)
    # The determinant is the product of the singular values, so it clears most matrices at a tenth of their cost.
    with np.errstate(all="ignore"):
        largest = np.linalg.norm(matrices, axis=(1, 2))
        regular = (np.abs(np.linalg.det(matrices)) > _CLEARLY_REGULAR * largest ** matrices.shape[-1]) & (
            largest > 1e-30
        )
    if not regular.all():
        regular[~regular] = _have_full_rank(np.linalg.svd(matrices[~regular], compute_uv=False))
    return regular


def _have_full_rank(singular_values: FloatArray) -> BoolArray:
    least = singular_values.min(axis=1)
    return (least > _SINGULAR * singular_values.max(axis=1)) & (least > 1e-150)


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
