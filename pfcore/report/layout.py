"""Where to draw each bus. Positions are complex numbers."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pfcore.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pfcore.elements.base import Element
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.network import Network
from pfcore.network.names import BusNumbers

# Relaxing costs the square of the number of buses.
_MAX_RELAXED_BUSES = 300
_RELAXATIONS = 150
_PIVOTS = 30
_LOOPS_PER_BUS_OF_A_TREE = 0.03
_MIN_SHARE_PLACED = 0.1


class Graph(NamedTuple):
    """An edge for each element between two buses, and more for a transformer with more windings."""

    buses: BusNumbers
    elements: list[Element]
    starts: IntArray
    ends: IntArray
    supplies: IntArray


def graph_of(net: Network) -> Graph:
    buses, elements, pairs = BusNumbers(net), [], []
    for field, kind in ELEMENT_FIELDS.items():
        for element in getattr(net, field) if kind.makes_buses else ():
            first, *others = dict.fromkeys(buses[name] for name in element.bus_names())
            elements += [element] * len(others)
            pairs += [(first, other) for other in others]
    starts, ends = np.array(pairs, np.int64).reshape(-1, 2).T
    slacks = (machine for machine in net.machines if machine.mode == "slack")
    supplies = [buses[supply.bus] for supply in (*net.sources, *slacks) if supply.in_service]
    return Graph(buses, elements, starts, ends, np.unique(np.array(supplies, np.int64)))


def distances_km(graph: Graph) -> FloatArray:
    """Along the lines in service, from the nearest supply; infinite where there is no way."""
    shortest: dict[tuple[int, int], float] = {}
    for element, pair in zip(graph.elements, zip(graph.starts.tolist(), graph.ends.tolist(), strict=True), strict=True):
        if conducts(element):
            length_km = sum(section.length_km for section in getattr(element, "all_sections", ()))
            shortest[pair] = min(length_km, shortest.get(pair, np.inf))
    count = len(graph.buses.names)
    if not len(graph.supplies):
        return np.full(count, np.inf)
    ends = np.array(list(shortest), np.int32).reshape(-1, 2).T
    # A zero would mean no edge.
    lengths = sparse.csr_array((np.maximum(list(shortest.values()), 1e-12), tuple(ends)), (count, count))
    return csgraph.dijkstra(lengths, directed=False, indices=graph.supplies, min_only=True)


def conducts(element: Any) -> bool:
    """Whether it is in service, and not open in every conductor."""
    opened = {*getattr(element, "open_from", ()), *getattr(element, "open_to", ())}
    all_open = bool(opened) and opened >= set(element.nodes)
    return element.in_service and not all_open and getattr(element, "closed", True) is not False


def positions(net: Network, graph: Graph) -> ComplexArray:
    """The buses' own coordinates, with the rest placed among them; or, if they have next to none, a layout."""
    count = len(graph.buses.names)
    given = np.full(count, np.nan, complex)
    for bus in net.buses:
        if bus.x is not None and bus.y is not None:
            given[graph.buses[bus.name]] = complex(bus.x, bus.y)
    placed = ~np.isnan(given)
    use_given = len(np.unique(given[placed])) >= max(2, _MIN_SHARE_PLACED * count)
    if count < 2 or (use_given and placed.all()):
        return np.nan_to_num(given)
    root = int(graph.supplies[0]) if len(graph.supplies) else 0
    # An open tie would fold a large feeder onto itself.
    counted = np.array([count <= _MAX_RELAXED_BUSES or conducts(element) for element in graph.elements], bool)
    links = _connected(count, graph.starts[counted], graph.ends[counted], root)
    if use_given:
        return _among_given(links, given, placed)
    is_tree = links.nnz // 2 - (count - 1) <= _LOOPS_PER_BUS_OF_A_TREE * count
    points = _fanned_out(links, root) if is_tree else _scaled(links, root)
    if count <= _MAX_RELAXED_BUSES:
        points = _relaxed(points, csgraph.shortest_path(links, unweighted=True), np.ones(count, bool))
    return _lying_flat(points, root)


def _connected(count: int, starts: IntArray, ends: IntArray, root: int) -> Any:
    """The symmetric adjacency matrix, with each island tied to the root so that it is drawn near by."""

    def adjacency(starts: IntArray, ends: IntArray) -> Any:
        ones = sparse.csr_array(
            (np.ones(len(starts)), (starts.astype(np.int32), ends.astype(np.int32))), (count, count)
        )
        return ((ones + ones.T) > 0).astype(float)

    island = csgraph.connected_components(adjacency(starts, ends))[1]
    firsts = np.delete(np.unique(island, return_index=True)[1], island[root])
    return adjacency(np.r_[starts, np.full(len(firsts), root)], np.r_[ends, firsts])


def _among_given(links: Any, given: ComplexArray, placed: BoolArray) -> ComplexArray:
    """Each bus without coordinates goes to the middle of its neighbours, and then away from them if there is room."""
    laplacian = csgraph.laplacian(links).tocsr()[~placed]
    points = given.copy()
    points[~placed] = splu(laplacian[:, ~placed].tocsc().astype(complex)).solve(-laplacian[:, placed] @ given[placed])
    if len(points) > _MAX_RELAXED_BUSES:
        return points
    hops = csgraph.shortest_path(links, unweighted=True)
    hop_length = np.abs(given[placed, None] - given[placed]).sum() / hops[np.ix_(placed, placed)].sum()
    return hop_length * _relaxed(points / hop_length, hops, ~placed)


def _fanned_out(links: Any, root: int) -> ComplexArray:
    """Each branch of a spanning tree gets an angle in proportion to its leaves, so that no two cross."""
    order, parents = (each.tolist() for each in csgraph.breadth_first_order(links, root))
    leaves = [0] * len(order)
    for bus in reversed(order[1:]):
        leaves[bus] = leaves[bus] or 1
        leaves[parents[bus]] += leaves[bus]
    taken, points = [0] * len(order), np.zeros(len(order), complex)
    for bus in order[1:]:
        parent = parents[bus]
        taken[bus] = taken[parent]
        taken[parent] += leaves[bus]
        points[bus] = points[parent] + np.exp(2j * np.pi * (taken[bus] + leaves[bus] / 2) / leaves[root])
    return points


def _scaled(links: Any, root: int) -> ComplexArray:
    """Brandes and Pich's pivot scaling, from the hops to a few buses that are far from each other."""
    hops = [csgraph.shortest_path(links, unweighted=True, indices=root)]
    while len(hops) < min(_PIVOTS, links.shape[0]):
        hops.append(csgraph.shortest_path(links, unweighted=True, indices=int(np.min(hops, axis=0).argmax())))
    squares = np.square(hops).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = (axes[:, :2] * np.sqrt(sizes[:2])) @ [1, 1j]
    return points * np.max(hops) / (2 * np.abs(points).max())


def _relaxed(points: ComplexArray, hops: FloatArray, free: BoolArray) -> ComplexArray:
    """Stress majorisation: the free points move until distances are as like the numbers of hops as they can be."""
    count = len(points)
    weights = np.where(hops > 0, np.maximum(hops, 1) ** -2.0, 0)
    # Points that coincide, or lie on one line, would never part.
    points = points + free * 0.1 * np.exp(2.4j * np.arange(count))
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.pinv(laplacian[np.ix_(free, free)], hermitian=True)
    held = laplacian[np.ix_(free, ~free)] @ points[~free]
    for _ in range(_RELAXATIONS):
        apart = points[free, None] - points
        pushes = (weights[free] * hops[free] / np.maximum(np.abs(apart), 1e-9) * apart).sum(axis=1)
        points[free] = inverse @ (pushes - held)
    return points


def _lying_flat(points: ComplexArray, root: int) -> ComplexArray:
    """Turned so that the long way is across the page, with the supply to the left."""
    points = points - points.mean()
    points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    return -points if points[root].real > 0 else points
