"""The admittances between a transformer's coils.

With z(i, j) the leakage impedance between two windings, in per unit, the coils of one limb have

    Zb[i, j] = (z(1, i) + z(1, j) - z(i, j)) / 2        for the windings after the first
    Y = A' inverse(Zb) A                                A takes each coil's voltage less the first's

Where the sequences differ, the three limbs are one block: Y for what is not zero sequence, after each winding's phase
shift, and a matrix Y0 of the same form for the zero sequence.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray, by_size
from pfcore.elements.base import MEGA
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import Winding, limb_rotation
from pfcore.errors import InputError
from pfcore.model.impedances import inverses, kron_reduce
from pfcore.model.primitives import NullSpace
from pfcore.phasors import SQRT3

_ZIGZAG_Z0_OVER_Z1 = 0.1
_ZERO_SEQUENCE = np.full((3, 3), 1 / 3)
_NEXT = np.roll(np.eye(3), 1, axis=1)

Windings = Sequence[Winding]
Units = Sequence[Transformer]


class Limbs(NamedTuple):
    """k sets of m coupled coils: each coil's winding and place in that winding, and their admittances in siemens."""

    winding: IntArray
    coil: IntArray
    matrix: ComplexArray
    null_space: IntArray


def separate_limbs(layout: Windings, rated: Units, pick: IntArray, kv: FloatArray) -> Limbs:
    """Limb by limb and at rated turns, of transformers whose windings are wired as those of `layout`.

    Transformer i has the ratings and impedances of `rated[pick[i]]`, and windings of `kv[i]`.
    """
    count, limbs = len(layout), len(layout[0].wiring.pairs)
    turns, per_volt = _turns_and_scales(layout, kv)
    va = np.array([limb_va(unit, limbs) for unit in rated])[pick]
    y = _limb_pu(rated)[pick] * (per_volt[:, :, None] * per_volt[:, None])
    has_core = np.array([bool(unit.no_load_loss_pct or unit.magnetising_pct) for unit in rated])[pick]
    return Limbs(
        np.tile(np.arange(count), (va.size, 1)),
        np.tile((np.arange(limbs)[:, None] + turns) % limbs, (len(pick), 1)),
        (va[:, :, None, None] * y[:, None]).reshape(-1, count, count),
        np.repeat(np.where(has_core, NullSpace.NONE, NullSpace.TURNS_RATIO), limbs),
    )


def coupled_limbs(layout: Windings, rated: Units, pick: IntArray, kv: FloatArray, shift_deg: FloatArray) -> Limbs:
    """Likewise, with the three limbs of each transformer as one."""
    turns, per_volt = _turns_and_scales(layout, kv)
    scale = np.repeat(per_volt, 3, axis=1)
    va = np.array([limb_va(unit, 3)[0] for unit in rated])[pick, None, None]
    return Limbs(
        np.tile(np.repeat(np.arange(len(layout)), 3), (len(pick), 1)),
        np.tile((turns[:, None] + np.arange(3)).ravel() % 3, (len(pick), 1)),
        va * _three_limbs_pu(layout, rated, pick, shift_deg) * (scale[:, :, None] * scale[:, None]),
        np.full(len(pick), NullSpace.GENERAL),
    )


def _turns_and_scales(layout: Windings, kv: FloatArray) -> tuple[IntArray, FloatArray]:
    """Which coil of each winding is on the first limb; and the per unit of a volt across a coil, with its polarity."""
    limbs = len(layout[0].wiring.pairs)
    turns, signs = np.array([limb_rotation(winding, layout[0], limbs) or (0, 1) for winding in layout]).T
    return turns, signs / (kv * [winding.wiring.volts_per_kv for winding in layout])


def limb_va(transformer: Transformer, limbs: int) -> list[float]:
    rating_mva = transformer.rating_mva
    return [MEGA * mva for mva in rating_mva] if isinstance(rating_mva, tuple) else [MEGA * rating_mva / limbs] * limbs


def zigzag_z0_pu(transformer: Transformer) -> complex:
    z0_pct = transformer.zigzag_z0_pct
    return z0_pct / 100 if z0_pct else _ZIGZAG_Z0_OVER_Z1 * transformer.leakages_pu[0]


def three_limbs_pu(transformer: Transformer) -> ComplexArray:
    """The admittances between all the coils, by winding and then by limb."""
    layout = transformer.wired_windings
    shift_deg = np.array([[winding.shift_deg for winding in layout]])
    return _three_limbs_pu(layout, [transformer], np.zeros(1, np.int64), shift_deg)[0]


def _three_limbs_pu(layout: Windings, rated: Units, pick: IntArray, shift_deg: FloatArray) -> ComplexArray:
    to_limbs = _leading(shift_deg) @ np.array([_across(winding.connection) for winding in layout])
    # The axes are the transformer, two windings, and a coil of each.
    others = _limb_pu(rated)[pick, :, :, None, None] * (to_limbs.swapaxes(2, 3)[:, :, None] @ to_limbs[:, None])
    y = others + _zero_sequence_pu(layout, rated)[pick, :, :, None, None] * _ZERO_SEQUENCE
    return y.swapaxes(2, 3).reshape(len(pick), 3 * len(layout), -1)


def _across(connection: str | None) -> FloatArray:
    """The limbs' voltages from the coils', without zero sequence. Each phase of a zigzag lies on two limbs."""
    return (np.eye(3) - _NEXT) / SQRT3 if connection == "zigzag" else np.eye(3) - _ZERO_SEQUENCE


def _leading(angle_deg: FloatArray) -> FloatArray:
    """Turns positive sequence forward by the angle and negative sequence back, by adding a voltage in quadrature."""
    angle = np.radians(angle_deg)[..., None, None]
    return np.cos(angle) * np.eye(3) + np.sin(angle) * (_NEXT.T - _NEXT) / SQRT3


def _limb_pu(rated: Units) -> ComplexArray:
    """For each of these, the admittances between the coils of one limb."""
    leakages_pu = np.array([unit.leakages_pu for unit in rated], complex)
    z_pu = _by_pair(leakages_pu, len(rated[0].windings))
    return _between_coils(z_pu, rated, '"x_pct" and "r_pct"') + _core_pu(rated)


def _zero_sequence_pu(layout: Windings, rated: Units) -> ComplexArray:
    count, fields = len(layout), "its zero-sequence impedances"
    leakages_pu = np.array([unit.zero_sequence_leakages_pu for unit in rated], complex)
    magnetising_pu = np.array([unit.magnetising_z0_pu or 0j for unit in rated])
    y = _core_pu(rated)
    for has_tank, at in by_size((magnetising_pu != 0).astype(np.int64)):
        z_pu = _by_pair(leakages_pu[at], count)
        if has_tank:
            # The tank acts as one more winding, short-circuited, beyond the middle of the leakage impedances.
            z_pu = np.pad(z_pu, ((0, 0), (0, 1), (0, 1)))
            z_pu[:, -1, :-1] = z_pu[:, :-1, -1] = _star_legs(leakages_pu[at], count) + magnetising_pu[at, None]
        y[at] += _between_coils(z_pu, [rated[k] for k in at], fields)[:, :count, :count]
    zigzag = np.array([winding.connection == "zigzag" for winding in layout])
    for k, unit in enumerate(rated if zigzag.any() else ()):
        # A zigzag's half coils cancel zero-sequence current, which meets only its own impedance.
        y[k] = kron_reduce(y[k], ~zigzag) + np.diag(np.where(zigzag, 1 / zigzag_z0_pu(unit), 0))
    return y


def _by_pair(leakages_pu: ComplexArray, count: int) -> ComplexArray:
    z_pu = np.zeros((len(leakages_pu), count, count), complex)
    for pair, (i, j) in enumerate(itertools.combinations(range(count), 2)):
        z_pu[:, i, j] = z_pu[:, j, i] = leakages_pu[:, pair]
    return z_pu


def _star_legs(leakages_pu: ComplexArray, count: int) -> ComplexArray:
    """The legs of the star equivalent: halves for two windings, exact for three, and the nearest for more."""
    sums = [[winding in pair for winding in range(count)] for pair in itertools.combinations(range(count), 2)]
    return leakages_pu @ np.linalg.pinv(np.array(sums, float)).T


def _between_coils(z_pu: ComplexArray, rated: Units, fields: str) -> ComplexArray:
    count = z_pu.shape[1]
    if count == 1:
        return np.zeros_like(z_pu)
    from_first = (z_pu[:, 0, 1:, None] + z_pu[:, 0, None, 1:] - z_pu[:, 1:, 1:]) / 2
    is_sound = np.asarray(np.isfinite(from_first).all(axis=(1, 2)))
    inverse, is_sound[is_sound] = inverses(from_first[is_sound])
    if not is_sound.all():
        raise InputError(f"{rated[int(is_sound.argmin())].place}: {fields} leave no impedance between some windings")
    incidence = np.hstack([-np.ones((count - 1, 1)), np.eye(count - 1)])
    return incidence.T @ inverse @ incidence


def _core_pu(rated: Units) -> ComplexArray:
    y = np.zeros((len(rated), len(rated[0].windings), len(rated[0].windings)), complex)
    for k, unit in enumerate(rated):
        if unit.no_load_loss_pct or unit.magnetising_pct:
            core = unit.core_winding - 1
            y[k, core, core] = complex(unit.no_load_loss_pct, -unit.magnetising_pct) / 100
    return y
