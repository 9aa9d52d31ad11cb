"""Turns all the transformers of a network into blocks of coupled coils."""

import itertools

import numpy as np

from pfcore.arrays import BoolArray, FloatArray, IntArray, by_size, distinct, spans, starts_of
from pfcore.compile.builder import ModelBuilder
from pfcore.compile.group import Group, StampContext
from pfcore.compile.limbs import limb_va, limbs_of
from pfcore.compile.wiring import Wired, wire
from pfcore.elements.transformer import Transformer
from pfcore.elements.wiring import WIRING_FIELDS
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


def stamp_transformers(group: Group[Transformer], context: StampContext) -> None:
    builder = context.builder
    each = [transformer.wired_windings for transformer in group.records]
    counts = np.array(list(map(len, each)))
    first = starts_of(counts)
    windings = Group(
        list(itertools.chain.from_iterable(each)), np.repeat(group.element_indices, counts), group.bus_number
    )
    winding_styles, winding_style_of = windings.unique_by(*WIRING_FIELDS, "coils", "clock", "kv", "shift_deg")
    wired = wire(windings, winding_styles, winding_style_of, builder)
    if (is_auto := np.array([winding.connection == "auto" for winding in winding_styles])[winding_style_of]).any():
        _share_star_points(wired, is_auto, np.repeat(first[:-1], counts))
    listed, ratings = winding_style_of.tolist(), group.unique_by(*_RATING_FIELDS)[1].tolist()
    keys = ((rating, *listed[a:b]) for rating, (a, b) in zip(ratings, itertools.pairwise(first.tolist()), strict=True))
    firsts, style_of = distinct(keys, len(group))

    of_style = [limbs_of(group.records[k]) for k in firsts]
    limbs, sizes = list(itertools.chain.from_iterable(of_style)), np.array(list(map(len, of_style)))
    record = np.repeat(np.arange(len(group)), sizes[style_of])
    limb_of = spans(starts_of(sizes)[style_of], sizes[style_of])
    gains, first_coil = 1 / windings.numbers("tap_pu"), starts_of(wired.counts)
    for _, at in by_size(np.array([len(limb.coil) for limb in limbs])[limb_of]):
        used, pick = np.unique(limb_of[at], return_inverse=True)
        part, coil, matrix, null_space = (
            np.array(column)[pick] for column in zip(*(limbs[k] for k in used), strict=True)
        )
        winding = first[record[at], None] + part
        ends = wired.from_node[first_coil[winding] + coil], wired.to_node[first_coil[winding] + coil]
        element_index = group.element_indices[record[at], None]
        builder.add_blocks(
            Role.COILS,
            *ends,
            matrix,
            null_space=null_space,
            element_index=element_index,
            section_or_winding=part,
            conductor=coil,
            ratio=gains[winding],
        )

    if (ppm := group.numbers("earth_reactors_ppm")).any():
        mean_va = np.array([np.mean(limb_va(group.records[k], wired.counts[first[k]])) for k in firsts])[style_of]
        bare_star = [w.is_star and w.earthing_ohm is None for w in winding_styles]
        var = np.repeat(ppm * 1e-6 * mean_va / 2, counts)
        part = np.arange(len(windings)) - np.repeat(first[:-1], counts)
        _add_earth_reactors(windings.element_indices, part, wired, var, np.array(bare_star)[winding_style_of], builder)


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
