"""The order in which unknowns are eliminated, and the pattern that the factors then have."""

from typing import NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, IntArray, starts_of
from pfcore.equations.records import Index, IndexArray, Rows
from pfcore.equations.system import Equations, sorted_by
from pfcore.model.primitives import EARTH, Unknown, Unknowns
from pfcore.solver.linear import pattern as kernels

# Below this many sites, an order is found sooner than scipy is imported.
_FEW_SITES = 40
_NO_VALUES = np.zeros(0, complex)


class Pattern(NamedTuple):
    order: IndexArray
    """The unknowns as they are eliminated, earth first."""
    rank: IndexArray
    """Each unknown's place in that order, in terms of which the rest is given."""
    lower: tuple[IndexArray, IndexArray]
    """Row starts and columns."""
    upper: tuple[IndexArray, IndexArray]
    jacobian_entries: tuple[IndexArray, IndexArray]
    entry_order: IndexArray
    """Puts `Equations.jacobian_entries` into the order of `jacobian_entries`."""
    core: int
    """No device touches the unknowns before this."""
    by_levels: dict[bytes, "Pattern"]
    """What `timeseries.levels` has made of it. A study steps through one pattern many times."""


def pattern_of(equations: Equations, unknowns: Unknowns) -> Pattern:
    rows, columns, *_ = equations.jacobian_entries(np.zeros(equations.linear.size, complex), starting=True)
    return pattern_for(equations.linear.matrix, rows, columns, equations.devices.source_terms["row"], unknowns=unknowns)


def pattern_for(y: Rows, rows: IndexArray, columns: IndexArray, driven: IndexArray, *, unknowns: Unknowns) -> Pattern:
    """For Y with the devices' entries at these `rows` and `columns`. `driven` are the rows that have a source term."""
    size, touched = len(unknowns.kind), np.concatenate([rows, columns, driven])
    active = np.zeros(unknowns.elimination_group.max() + 1, bool)
    active[unknowns.elimination_group[touched]] = True
    site_rank = np.empty(len(active), np.int64)
    site_rank[_site_order(y, unknowns.elimination_group.astype(Index), active)] = np.arange(len(active))
    keys = (
        1
        + np.maximum(site_rank[unknowns.elimination_group], site_rank[unknowns.other_group]) * len(Unknown)
        + unknowns.kind
    )
    keys[EARTH] = 0
    last = 1 + len(active) * len(Unknown)
    keys[_distant_outputs(y, unknowns)] = last
    order = sorted_by(keys, last + 1)[1]
    rank = np.empty(size, Index)
    rank[order] = np.arange(size, dtype=Index)

    apart = rows != columns
    extra_start, extra_order = sorted_by(np.concatenate([rows[apart], columns[apart]]), size)
    extra = Rows(extra_start, np.concatenate([columns[apart], rows[apart]])[extra_order], _NO_VALUES)
    tree = np.empty(size, np.int64), np.empty(size, np.int64)
    counts = np.zeros(size, Index)
    kernels.trace_fill(y, extra, order, rank, *tree, counts, np.zeros(0, Index))
    upper_start = starts_of(counts.astype(np.int64)).astype(Index)
    upper_column = np.empty(upper_start[-1], Index)
    kernels.trace_fill(y, extra, order, rank, *tree, upper_start.copy(), upper_column)
    lower_start, transposing = sorted_by(upper_column, size)
    lower_column = np.repeat(np.arange(size, dtype=Index), counts).take(transposing)

    entry_start, entry_order = sorted_by(rank[rows], size)
    jacobian_entries = entry_start, rank[columns[entry_order]]
    core = int(rank[touched].min(initial=size))
    return Pattern(
        order, rank, (lower_start, lower_column), (upper_start, upper_column), jacobian_entries, entry_order, core, {}
    )


def _distant_outputs(y: Rows, unknowns: Unknowns) -> IntArray:
    """The outputs of devices that regulate a bus that is not next to their own.

    An output has a pivot only once a path between the two buses is eliminated, so these go last.
    """
    site, other = unknowns.elimination_group, unknowns.other_group
    remote = np.flatnonzero(np.isin(unknowns.kind, (Unknown.OUTPUT, Unknown.CONVERTER)) & (site != other))
    if not len(remote):
        return remote
    count = site.max() + 1
    neighbours = np.repeat(site, np.diff(y.start)) * count + site[y.column]
    return remote[~np.isin(site[remote] * count + other[remote], neighbours)]


def _site_order(y: Rows, site: IndexArray, active: BoolArray) -> IntArray:
    """Sites are ordered rather than unknowns: it is quicker, and fills no more."""
    count = len(active)
    ends = np.empty(len(y.column), Index)
    ends = ends[: kernels.site_edges(y, site, sorted_by(site, count)[1], np.full(count, -1, np.int64), ends)]
    start, by_site = sorted_by(ends, count)
    place = np.empty(len(ends), np.int64)
    place[by_site] = np.arange(len(ends))
    target, twin = ends[by_site ^ 1].astype(np.int64), place[by_site ^ 1]
    degree, order = np.diff(start).astype(np.int64), np.empty(count, np.int64)
    eliminated = kernels.eliminate_low_degree(
        start.astype(np.int64), target, twin, degree, active, np.empty(count + len(ends), np.int64), order
    )
    left = np.flatnonzero(degree >= 0)
    source = ends[by_site]
    kept = (degree[source] >= 0) & (target >= 0)
    first, second = np.searchsorted(left, source[kept]), np.searchsorted(left, target[kept])
    ordered = _minimum_degree_of_few if len(left) <= _FEW_SITES else _minimum_degree
    order[eliminated:] = left[ordered(first, second, degree[left])]
    return order


def _minimum_degree_of_few(source: IntArray, target: IntArray, degree: IntArray) -> IntArray:
    """The site with the fewest neighbours goes first, and those become neighbours of each other."""
    neighbours: dict[int, set[int]] = {site: set() for site in range(len(degree))}
    for one, other in zip(source.tolist(), target.tolist(), strict=True):
        neighbours[one].add(other)
    order = []
    while neighbours:
        order.append(site := min(neighbours, key=lambda each: len(neighbours[each])))
        joined = neighbours.pop(site) - {site}
        for each in joined:
            neighbours[each] = (neighbours[each] | joined) - {each, site}
    return np.array(order, np.int64)


def _minimum_degree(source: IntArray, target: IntArray, degree: IntArray) -> IntArray:
    """SuperLU's ordering, from an incomplete factorisation that drops everything."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import spilu

    every = np.arange(len(degree))
    values = np.concatenate([np.full(len(source), -1.0), degree + 1.0])
    graph = csc_matrix((values, (np.concatenate([source, every]), np.concatenate([target, every]))))
    options = {"drop_tol": 1e9, "fill_factor": 1, "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    return np.argsort(spilu(graph, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}, **options).perm_c)
