"""The admittances between a transformer's coils."""

from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray
from pfcore.elements.base import MEGA
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import limb_rotation
from pfcore.errors import InputError
from pfcore.model.impedances import are_regular, kron_reduce
from pfcore.model.primitives import NullSpace
from pfcore.phasors import SQRT3

_ZIGZAG_Z0_OVER_Z1 = 0.1


class Limb(NamedTuple):
    """Coils that are coupled: each one's winding and place in that winding, and their admittances in siemens."""

    winding: list[int]
    coil: list[int]
    matrix: ComplexArray
    tie: NullSpace


def limbs_of(transformer: Transformer) -> list[Limb]:
    """At rated turns. A zigzag couples the three limbs, which then count as one."""
    windings = transformer._windings
    count, limbs = len(windings), len(windings[0]._wiring.pairs)
    turns, signs = zip(*(limb_rotation(winding, windings[0], limbs) or (0, 1) for winding in windings), strict=True)
    per_volt = np.array(signs) / [winding.kv * winding._wiring.volts_per_kv for winding in windings]
    y, va = _limb_pu(transformer), limb_va(transformer, limbs)
    zigzag = np.array([winding.connection == "zigzag" for winding in windings])
    if zigzag.any():
        scale = np.repeat(per_volt, 3)
        coils = [(limb + turn) % 3 for turn in turns for limb in range(3)]
        matrix = va[0] * _with_zigzag_pu(transformer, y, zigzag) * np.outer(scale, scale)
        return [Limb(np.repeat(range(count), 3).tolist(), coils, matrix, NullSpace.GENERAL)]
    tie = NullSpace.NONE if transformer.no_load_loss_pct or transformer.magnetising_pct else NullSpace.TURNS_RATIO
    y *= np.outer(per_volt, per_volt)
    return [
        Limb(list(range(count)), [(limb + turn) % limbs for turn in turns], va[limb] * y, tie) for limb in range(limbs)
    ]


def limb_va(transformer: Transformer, limbs: int) -> list[float]:
    rating_mva = transformer.rating_mva
    return [MEGA * mva for mva in rating_mva] if isinstance(rating_mva, tuple) else [MEGA * rating_mva / limbs] * limbs


def zigzag_z0_pu(transformer: Transformer) -> complex:
    z0_pct = transformer.zigzag_z0_pct
    return z0_pct / 100 if z0_pct else _ZIGZAG_Z0_OVER_Z1 * transformer._leakages_pu[0]


def _limb_pu(transformer: Transformer) -> ComplexArray:
    """The admittances between the coils of one limb."""
    count, core = len(transformer.windings), transformer.core_winding - 1
    z = np.zeros((count, count), complex)
    z[np.triu_indices(count, 1)] = transformer._leakages_pu
    z += z.T
    y = np.zeros_like(z)
    if count > 1:
        from_first = (z[0, 1:, None] + z[0, None, 1:] - z[1:, 1:]) / 2
        if not np.isfinite(from_first).all() or not are_regular(from_first[None])[0]:
            raise InputError(f'{transformer._place}: "x_pct" and "r_pct" leave no impedance between some windings')
        incidence = np.hstack([-np.ones((count - 1, 1)), np.eye(count - 1)])
        y = incidence.T @ np.linalg.solve(from_first, incidence)
    y[core, core] += complex(transformer.no_load_loss_pct, -transformer.magnetising_pct) / 100
    return y


def _with_zigzag_pu(transformer: Transformer, y: ComplexArray, zigzag: BoolArray) -> ComplexArray:
    """All three limbs. A zigzag's half coils cancel zero-sequence current, which meets only its own impedance."""
    zero, z0 = np.full((3, 3), 1 / 3), zigzag_z0_pu(transformer)
    y0 = kron_reduce(y, ~zigzag) + np.diag(np.where(zigzag, 1 / z0, 0))
    across_limbs = (np.eye(3) - np.roll(np.eye(3), 1, axis=1)) / SQRT3
    to_limbs = np.kron(np.diag(zigzag), across_limbs) + np.kron(np.diag(~zigzag), np.eye(3) - zero)
    return to_limbs.T @ np.kron(y, np.eye(3)) @ to_limbs + np.kron(y0, zero)
