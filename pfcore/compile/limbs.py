"""The admittances between a transformer's coils.

With z(i, j) the leakage impedance between two windings, in per unit, the coils of one limb have

    Zb[i, j] = (z(1, i) + z(1, j) - z(i, j)) / 2        for the windings after the first
    Y = A' inverse(Zb) A                                A takes each coil's voltage less the first's

Where the sequences differ, the three limbs are one block: Y for what is not zero sequence, after each winding's phase
shift, and a matrix Y0 of the same form for the zero sequence.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.elements.base import MEGA
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import limb_rotation
from pfcore.errors import InputError
from pfcore.model.impedances import are_regular, kron_reduce
from pfcore.model.primitives import NullSpace
from pfcore.phasors import SQRT3

_ZIGZAG_Z0_OVER_Z1 = 0.1
_ZERO_SEQUENCE = np.full((3, 3), 1 / 3)
_TWO_COILS = np.array([[1, -1], [-1, 1]], complex)
_MIN_PU = 1e-150
_NEXT = np.roll(np.eye(3), 1, axis=1)


class Limb(NamedTuple):
    """Coils that are coupled: each one's winding and place in that winding, and their admittances in siemens."""

    winding: list[int]
    coil: list[int]
    matrix: ComplexArray
    null_space: NullSpace


def limbs_of(transformer: Transformer) -> list[Limb]:
    """At rated turns. A zigzag, a phase shift or a zero sequence of its own couples the limbs, which count as one."""
    windings = transformer.wired_windings
    count, limbs = len(windings), len(windings[0].wiring.pairs)
    turns, signs = zip(*(limb_rotation(winding, windings[0], limbs) or (0, 1) for winding in windings), strict=True)
    per_volt = np.array(signs) / [winding.kv * winding.wiring.volts_per_kv for winding in windings]
    va = limb_va(transformer, limbs)
    if transformer.treats_sequences_apart or any(winding.connection == "zigzag" for winding in windings):
        scale = np.repeat(per_volt, 3)
        coils = [(limb + turn) % 3 for turn in turns for limb in range(3)]
        matrix = va[0] * three_limbs_pu(transformer) * np.outer(scale, scale)
        return [Limb(np.repeat(range(count), 3).tolist(), coils, matrix, NullSpace.GENERAL)]
    null_space = (
        NullSpace.NONE if transformer.no_load_loss_pct or transformer.magnetising_pct else NullSpace.TURNS_RATIO
    )
    y = _limb_pu(transformer) * (per_volt[:, None] * per_volt)
    return [
        Limb(list(range(count)), [(limb + turn) % limbs for turn in turns], va[limb] * y, null_space)
        for limb in range(limbs)
    ]


def limb_va(transformer: Transformer, limbs: int) -> list[float]:
    rating_mva = transformer.rating_mva
    return [MEGA * mva for mva in rating_mva] if isinstance(rating_mva, tuple) else [MEGA * rating_mva / limbs] * limbs


def zigzag_z0_pu(transformer: Transformer) -> complex:
    z0_pct = transformer.zigzag_z0_pct
    return z0_pct / 100 if z0_pct else _ZIGZAG_Z0_OVER_Z1 * transformer.leakages_pu[0]


def three_limbs_pu(transformer: Transformer) -> ComplexArray:
    """The admittances between all the coils, by winding and then by limb."""
    to_limbs = block_diag(
        *(_leading(winding.shift_deg) @ _across(winding.connection) for winding in transformer.wired_windings)
    )
    others = to_limbs.T @ np.kron(_limb_pu(transformer), np.eye(3)) @ to_limbs
    return others + np.kron(_zero_sequence_pu(transformer), _ZERO_SEQUENCE)


def _across(connection: str | None) -> FloatArray:
    """The limbs' voltages from the coils', without zero sequence. Each phase of a zigzag lies on two limbs."""
    return (np.eye(3) - _NEXT) / SQRT3 if connection == "zigzag" else np.eye(3) - _ZERO_SEQUENCE


def _leading(angle_deg: float) -> FloatArray:
    """Turns positive sequence forward by the angle and negative sequence back, by adding a voltage in quadrature."""
    angle = np.radians(angle_deg)
    return np.cos(angle) * np.eye(3) + np.sin(angle) * (_NEXT.T - _NEXT) / SQRT3


def _limb_pu(transformer: Transformer) -> ComplexArray:
    """The admittances between the coils of one limb."""
    leakages_pu = transformer.leakages_pu
    if len(leakages_pu) == 1 and _MIN_PU < abs(leakages_pu[0]) < math.inf:
        return _TWO_COILS / leakages_pu[0] + _core_pu(transformer)
    z_pu = _by_pair(leakages_pu, len(transformer.windings))
    return _between_coils(z_pu, transformer, '"x_pct" and "r_pct"') + _core_pu(transformer)


def _zero_sequence_pu(transformer: Transformer) -> ComplexArray:
    count, fields = len(transformer.windings), "its zero-sequence impedances"
    leakages_pu = transformer.zero_sequence_leakages_pu
    z_pu = _by_pair(leakages_pu, count)
    if magnetising_pu := transformer.magnetising_z0_pu:
        # The tank acts as one more winding, short-circuited, beyond the middle of the leakage impedances.
        z_pu = np.pad(z_pu, (0, 1))
        z_pu[-1, :-1] = z_pu[:-1, -1] = _star_legs(leakages_pu, count) + magnetising_pu
    y = _between_coils(z_pu, transformer, fields)[:count, :count] + _core_pu(transformer)
    zigzag = np.array([winding.connection == "zigzag" for winding in transformer.wired_windings])
    if zigzag.any():
        # A zigzag's half coils cancel zero-sequence current, which meets only its own impedance.
        y = kron_reduce(y, ~zigzag) + np.diag(np.where(zigzag, 1 / zigzag_z0_pu(transformer), 0))
    return y


def _by_pair(leakages_pu: list[complex], count: int) -> ComplexArray:
    z_pu = np.zeros((count, count), complex)
    z_pu[np.triu_indices(count, 1)] = leakages_pu
    return z_pu + z_pu.T


def _star_legs(leakages_pu: list[complex], count: int) -> ComplexArray:
    """The legs of the star equivalent: halves for two windings, exact for three, and the nearest for more."""
    sums = [[winding in pair for winding in range(count)] for pair in itertools.combinations(range(count), 2)]
    return np.linalg.pinv(np.array(sums, float)) @ np.array(leakages_pu)


def _between_coils(z_pu: ComplexArray, transformer: Transformer, fields: str) -> ComplexArray:
    count = len(z_pu)
    if count == 1:
        return np.zeros((1, 1), complex)
    from_first = (z_pu[0, 1:, None] + z_pu[0, None, 1:] - z_pu[1:, 1:]) / 2
    if not np.isfinite(from_first).all() or not are_regular(from_first[None])[0]:
        raise InputError(f"{transformer.place}: {fields} leave no impedance between some windings")
    incidence = np.hstack([-np.ones((count - 1, 1)), np.eye(count - 1)])
    return incidence.T @ np.linalg.solve(from_first, incidence)


def _core_pu(transformer: Transformer) -> ComplexArray:
    y = np.zeros((len(transformer.windings),) * 2, complex)
    core = transformer.core_winding - 1
    y[core, core] = complex(transformer.no_load_loss_pct, -transformer.magnetising_pct) / 100
    return y
