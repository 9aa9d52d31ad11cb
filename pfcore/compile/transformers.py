"""Turns all the transformers of a network into blocks of coupled coils."""

from collections.abc import Iterator

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray, by_size, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import StampContext, TransformerGroup
from pfcore.compile.limbs import Limbs, coupled_limbs, separate_limbs
from pfcore.compile.wiring import Wired, wire
from pfcore.model.primitives import EARTH, Role

_RATING_FIELDS = (
    "rating_mva",
    "x_pct",
    "r_pct",
    "no_load_loss_pct",
    "magnetising_pct",
    "core_winding",
    "zigzag_z0_pct",
    "pair_rating_mva",
    "x0_pct",
    "r0_pct",
    "core",
    "magnetising_z0_pct",
)


def stamp_transformers(group: TransformerGroup, context: StampContext) -> None:
    builder, windings, first = context.builder, group.windings, group.first_winding
    wired = wire(windings, group.styles, group.style_of, builder)
    if (is_auto := np.array([winding.connection == "auto" for winding in group.styles])[group.style_of]).any():
        _share_star_points(wired, is_auto, first[group.unit_of])

    pieces = list(_limbs(group))
    gains, first_coil = 1 / windings.numbers("tap_pu"), starts_of(wired.counts)
    for size in sorted({limbs.coil.shape[1] for _, limbs in pieces}):
        alike = [(units, *limbs) for units, limbs in pieces if limbs.coil.shape[1] == size]
        columns = list(map(np.concatenate, zip(*alike, strict=True)))
        order = np.argsort(columns[0], kind="stable")
        unit, part, coil, matrix, null_space = (column[order] for column in columns)
        winding = first[unit, None] + part
        ends = wired.from_node[first_coil[winding] + coil], wired.to_node[first_coil[winding] + coil]
        builder.add_blocks(
            Role.COILS,
            *ends,
            matrix,
            null_space=null_space,
            element_index=group.element_indices[unit, None],
            section_or_winding=part,
            conductor=coil,
            ratio=gains[winding],
        )

    if (ppm := group.numbers("earth_reactors_ppm")).any():
        limb_counts = wired.counts[first]
        total_mva = np.add.reduceat(group.per_leg("rating_mva", limb_counts), starts_of(limb_counts)[:-1])
        var = (ppm * total_mva / limb_counts / 2)[group.unit_of]
        bare_star = np.array([style.is_star and style.earthing_ohm is None for style in group.styles])[group.style_of]
        _add_earth_reactors(windings.element_indices, group.position, wired, var, bare_star, builder)


def _limbs(group: TransformerGroup) -> Iterator[tuple[IntArray, Limbs]]:
    """The limbs of like transformers, with the transformer of each."""
    ratings, rating_of = group.unique_by(*_RATING_FIELDS)
    kv, shift_deg = group.windings.numbers("kv"), group.windings.numbers("shift_deg")
    # A zigzag, a phase shift or a zero sequence of its own couples the limbs, which then count as one.
    is_zigzag = np.array([style.connection == "zigzag" for style in group.styles])[group.style_of]
    is_coupled = np.logical_or.reduceat(is_zigzag | (shift_deg != 0), group.first_winding)
    is_coupled |= np.array([each.has_own_zero_sequence for each in ratings])[rating_of]
    for sort, units in by_size(2 * group.layout_of + is_coupled):
        layout = group.layouts[sort // 2]
        _, firsts, pick = np.unique(rating_of[units], return_index=True, return_inverse=True)
        rated = [group.records[k] for k in units[firsts].tolist()]
        at = group.first_winding[units, None] + np.arange(len(layout))
        if sort % 2:
            yield units, coupled_limbs(layout, rated, pick, kv[at], shift_deg[at])
        else:
            yield np.repeat(units, len(layout[0].wiring.pairs)), separate_limbs(layout, rated, pick, kv[at])


def _share_star_points(wired: Wired, is_auto: BoolArray, first_winding: IntArray) -> None:
    """Seen from its terminals, an autotransformer is two wye windings with one star point.

    Its series coil has the difference of their voltages, and its common coil the sum of their currents.
    """
    coils = is_auto[wired.record]
    first_coil = starts_of(wired.counts)[first_winding[wired.record[coils]]]
    wired.to_node[coils] = wired.to_node[first_coil]


def _add_earth_reactors(
    element_indices: IntArray,
    part: IntArray,
    wired: Wired,
    var: FloatArray,
    bare_star: BoolArray,
    builder: ModelBuilder,
) -> None:
    """The arguments other than `wired` have an item for each winding."""
    every = np.arange(len(wired.from_node))
    stars = starts_of(wired.counts)[:-1][bare_star]
    coil, nodes = (
        np.concatenate([every, every, stars]),
        np.concatenate([wired.from_node, wired.to_node, wired.to_node[stars]]),
    )
    kept = (nodes != EARTH) & (var[wired.record[coil]] != 0)
    coil, winding = coil[kept], wired.record[coil[kept]]
    matrix = (-1j * var[winding] / wired.rated_v[coil] ** 2).reshape(-1, 1, 1)
    builder.add_blocks(
        Role.EARTHING,
        nodes[kept, None],
        EARTH,
        matrix,
        element_index=element_indices[winding, None],
        section_or_winding=part[winding, None],
    )
