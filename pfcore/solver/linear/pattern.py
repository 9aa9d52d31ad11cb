"""The order of elimination, and where the factors then have entries."""

from pfcore.arrays import BoolArray, IntArray
from pfcore.equations.records import IndexArray, Rows
from pfcore.kernels.jit import inlined, kernel

# Looking through two longer lists for a common edge could make the work quadratic.
_MAX_EDGES_SEARCHED = 64


@kernel
def site_edges(y: Rows, site: IndexArray, by_site: IndexArray, seen: IntArray, ends: IndexArray) -> int:
    """Fill `ends` with each pair of sites that Y couples, once, and return their number. `seen` holds -1s."""
    count = 0
    for row in by_site:
        here = site[row]
        for k in range(y.start[row], y.start[row + 1]):
            there = site[y.column[k]]
            if there > here and seen[there] != here:
                seen[there] = here
                ends[count], ends[count + 1] = here, there
                count += 2
    return count


@inlined
def _are_joined(start: IntArray, target: IntArray, a: int, b: int) -> bool:
    if start[a + 1] - start[a] > start[b + 1] - start[b]:
        a, b = b, a
    for edge in range(start[a], min(start[a + 1], start[a] + _MAX_EDGES_SEARCHED)):  # noqa: SIM110
        if target[edge] == b:
            return True
    return False


@kernel
def eliminate_low_degree(
    start: IntArray,
    target: IntArray,
    twin: IntArray,
    degree: IntArray,
    active: BoolArray,
    stack: IntArray,
    order: IntArray,
) -> int:
    """Eliminate sites with one neighbour, then two; first the passive ones, then any. Returns how many.

    The graph is half-edges by site, each with its `target` and its `twin`. What is left has a `degree` above 0, and
    edges that have gone have a `target` of -1.
    """
    count = 0
    for stage in range(4):
        top = len(degree)
        for site in range(top):
            stack[site] = site
        while top:
            top -= 1
            site = stack[top]
            if not 0 <= degree[site] <= 1 + stage % 2 or (stage < 2 and active[site]):
                continue
            one = two = -1
            for edge in range(start[site], start[site + 1]):
                if target[edge] >= 0:
                    one, two = edge, one
            degree[site], order[count] = -1, site
            count += 1
            if two >= 0 and target[one] != target[two] and not _are_joined(start, target, target[one], target[two]):
                target[twin[one]], target[twin[two]] = target[two], target[one]
                twin[twin[one]], twin[twin[two]] = twin[two], twin[one]
                continue
            for edge in (one, two):
                if edge >= 0:
                    target[twin[edge]] = -1
                    degree[target[edge]] -= 1
                    stack[top] = target[edge]
                    top += 1
    return count


@kernel
def trace_fill(
    y: Rows,
    extra: Rows,
    order: IndexArray,
    rank: IndexArray,
    parent: IntArray,
    mark: IntArray,
    place: IndexArray,
    column: IndexArray,
) -> None:
    """Walk the elimination tree to each entry of the upper factor, advancing `place` for that entry's row.

    With an empty `column` this counts the entries; else it writes their columns. `extra` is a symmetric pattern.
    """
    for i in range(len(order)):
        parent[i], mark[i] = -1, i
        for rows in (y, extra):
            for k in range(rows.start[order[i]], rows.start[order[i] + 1]):
                j = int(rank[rows.column[k]])
                while j < i and mark[j] != i:
                    if parent[j] < 0:
                        parent[j] = i
                    if len(column):
                        column[place[j]] = i
                    place[j] += 1
                    mark[j] = i
                    j = parent[j]


@kernel
def mark_needed(upper: Rows, needed: BoolArray) -> None:
    """Extend a set of unknowns by those that back-substitution needs for them."""
    for i in range(len(needed)):
        if needed[i]:
            for k in range(upper.start[i], upper.start[i + 1]):
                needed[upper.column[k]] = True
