"""The page's network diagram: where each bus, branch and name goes, in the units of its SVG."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.elements.transformer import Transformer
from pfcore.network import Network
from pfcore.report import style
from pfcore.report.layout import Graph, conducts, graph_of, positions

WIDTH, HEIGHT = 900, 560
ZOOM_LEVELS = 8
"""Each doubles the one before. A name is shown from the first level at which it has room."""

_MARGIN_X, _MARGIN_Y = 80, 36
_PARALLEL_GAP = 6.0
_SAME_LEVEL = 0.95
_CHARACTER_WIDTH, _LABEL_HEIGHT, _VALUE_CHARACTERS = 7.0, 15.0, 5
_MARK_RADIUS, _CELL = 9.0, 60.0
_MAX_BUSES_IF_LARGE_MARKS = 150
_LEVEL_COLOURS = ("#5b2a86", "#1f2933", "#0072B2", "#56B4E9", "#8c6d1f", "#999999")
_LEVEL_WIDTHS = (4.0, 2.6, 1.7, 1.2, 1.0, 0.8)
_Box = tuple[float, float, float, float]


class Node(NamedTuple):
    name: str
    shown: str
    """Its name and descriptive name, cut short."""
    x: float
    y: float
    side: str
    """Where its name stands: "e", "w", "n" or "s"."""
    zoom: int
    """The level from which its name is shown; `ZOOM_LEVELS` for never."""
    is_supply: bool


class Branch(NamedTuple):
    reference: str
    path: str
    look: str
    """Its CSS classes."""
    symbol_at: tuple[float, float, float] | None
    """For a transformer: x, y, and its direction in degrees."""


class Level(NamedTuple):
    words: str
    colour: str
    width: float


class Diagram(NamedTuple):
    nodes: list[Node]
    branches: list[Branch]
    levels: list[Level]
    mark_scale: float
    width: int = WIDTH
    height: int = HEIGHT


def diagram_of(net: Network, bus_kv: FloatArray, ranked: Sequence[int]) -> Diagram:
    """`ranked` holds the buses that are to be named, those that matter most first."""
    graph = graph_of(net)
    names, points = graph.buses.names, _fitted(positions(net, graph))
    labels = {graph.buses[bus.name]: bus.label for bus in net.buses if bus.label and bus.label != bus.name}
    shown = [style.short(f"{name} {labels[k]}" if k in labels else name) for k, name in enumerate(names)]
    sides, zooms = _label_places(points, [_width(text) for text in shown], _free_sides(graph, points), ranked)
    supplies = set(graph.supplies.tolist())
    nodes = [
        Node(name, shown[k], round(point.real, 2), round(point.imag, 2), sides[k], zooms[k], k in supplies)
        for k, (name, point) in enumerate(zip(names, points.tolist(), strict=True))
    ]
    levels, level_of = _levels(bus_kv, graph, len(names) > _MAX_BUSES_IF_LARGE_MARKS)
    mark_scale = float(np.clip(np.sqrt(_MAX_BUSES_IF_LARGE_MARKS / max(1, len(ranked))), 0.4, 1))
    return Diagram(nodes, list(_branches(graph, points, level_of, set(ranked))), levels, round(mark_scale, 2))


def _fitted(points: ComplexArray) -> ComplexArray:
    """Centred in the picture, with north at the top."""
    if not len(points):
        return points
    spans = np.ptp(points.real) / (WIDTH - 2 * _MARGIN_X), np.ptp(points.imag) / (HEIGHT - 2 * _MARGIN_Y)
    middle = complex(points.real.max() + points.real.min(), points.imag.max() + points.imag.min()) / 2
    return (points - middle).conj() / (max(spans) or 1) + complex(WIDTH, HEIGHT) / 2


def _levels(bus_kv: FloatArray, graph: Graph, is_large: bool) -> tuple[list[Level], IntArray]:
    """Of the lines. The highest voltage is drawn thickest, and the lowest share a style if there are many."""
    lines = np.array([not isinstance(element, Transformer) for element in graph.elements], bool)
    falling: list[float] = []
    for kv in np.unique(np.nan_to_num(bus_kv[graph.starts[lines]]))[::-1].tolist():
        if not falling or kv < _SAME_LEVEL * falling[-1]:
            falling.append(kv)
    last = len(_LEVEL_COLOURS) - 1
    levels = [
        Level(
            f"{kv:.3g} kV" + (" and below" if k == last < len(falling) - 1 else ""),
            colour,
            width * (0.6 if is_large else 1),
        )
        for k, (kv, colour, width) in enumerate(zip(falling, _LEVEL_COLOURS, _LEVEL_WIDTHS, strict=False))
    ]
    level_of = (np.nan_to_num(bus_kv)[:, None] < _SAME_LEVEL * np.array(falling)).sum(axis=1)
    return levels, np.minimum(level_of, last)


def _branches(graph: Graph, points: ComplexArray, level_of: IntArray, named: set[int]) -> Iterator[Branch]:
    """Those between the same buses bow apart. A feeder's many service transformers get no symbol."""
    pairs = [(min(pair), max(pair)) for pair in zip(graph.starts.tolist(), graph.ends.tolist(), strict=True)]
    together = defaultdict(list)
    for edge, pair in enumerate(pairs):
        together[pair].append(edge)
    for edge, (element, pair) in enumerate(zip(graph.elements, pairs, strict=True)):
        start, end = points[pair[0]], points[pair[1]]
        length, place = abs(end - start), together[pair].index(edge) - (len(together[pair]) - 1) / 2
        is_transformer = isinstance(element, Transformer)
        gap = min(_PARALLEL_GAP * (3 if is_transformer else 1.5), length / 4)
        middle = (start + end) / 2 + 1j * place * gap * (end - start) / (length or 1)
        bend = 2 * middle - (start + end) / 2
        curve = f"Q{bend.real:.2f} {bend.imag:.2f} " if place else "L"
        path = f"M{start.real:.2f} {start.imag:.2f}{curve}{end.real:.2f} {end.imag:.2f}"
        look = ("transformer" if is_transformer else f"level{level_of[pair[0]]}") + (
            " open" if not conducts(element) else ""
        )
        symbol = round(middle.real, 2), round(middle.imag, 2), round(float(np.degrees(np.angle(end - start))))
        yield Branch(element.reference, path, look, symbol if is_transformer and named >= set(pair) else None)


def _width(text: str) -> float:
    """Chinese, Japanese and Korean characters are twice as wide."""
    return _CHARACTER_WIDTH * (sum(1 + (ord(c) > 0x2E7F) for c in text) + _VALUE_CHARACTERS)


def _free_sides(graph: Graph, points: ComplexArray) -> list[str]:
    """For each bus, the sides for its name, those that its own branches cross least first."""
    buses, others = np.r_[graph.starts, graph.ends], np.r_[graph.ends, graph.starts]
    away = np.exp(1j * np.angle(points[others] - points[buses]))
    # A name is wide: beside the bus only a flat branch crosses it, and above or below almost any.
    crossing = np.c_[away.real > 0.8, away.real < -0.8, away.imag < -0.3, away.imag > 0.3]
    counts = np.zeros((len(points), 4))
    np.add.at(counts, buses, crossing)
    return ["".join("ewns"[side] for side in order) for order in np.argsort(counts, axis=1, kind="stable").tolist()]


def _label_places(
    points: ComplexArray, widths: Sequence[float], free_sides: Sequence[str], ranked: Sequence[int]
) -> tuple[list[str], list[int]]:
    """At each level of zoom the names already placed stay, and others join them where there is room."""
    sides, zooms = [each[0] for each in free_sides], [ZOOM_LEVELS] * len(points)
    for level in range(ZOOM_LEVELS):
        taken, spread = _Occupied(), (points * 2**level).tolist()
        for bus in ranked:
            x, y, r = spread[bus].real, spread[bus].imag, _MARK_RADIUS - 2
            taken.add((x - r, y - r, x + r, y + r))
        for bus in (bus for bus in ranked if zooms[bus] < level):
            taken.add(_box(spread[bus], widths[bus], sides[bus]))
        for bus in (bus for bus in ranked if zooms[bus] > level):
            for side in free_sides[bus]:
                box = _box(spread[bus], widths[bus], side)
                if (bus == ranked[0] or taken.is_free(box)) and (level or (box[0] >= 0 and box[2] <= WIDTH)):
                    taken.add(box)
                    sides[bus], zooms[bus] = side, level
                    break
        if all(zooms[bus] < ZOOM_LEVELS for bus in ranked):
            break
    return sides, zooms


def _box(at: complex, width: float, side: str) -> _Box:
    gap = _MARK_RADIUS + 2
    left = {"e": at.real + gap, "w": at.real - gap - width}.get(side, at.real - width / 2)
    top = {"n": at.imag - gap - _LABEL_HEIGHT, "s": at.imag + gap}.get(side, at.imag - _LABEL_HEIGHT / 2)
    return left, top, left + width, top + _LABEL_HEIGHT


class _Occupied:
    """Boxes, filed by the squares of a grid that they touch."""

    def __init__(self) -> None:
        self._in_square: dict[tuple[int, int], list[_Box]] = defaultdict(list)

    def add(self, box: _Box) -> None:
        for square in self._squares(box):
            self._in_square[square].append(box)

    def is_free(self, box: _Box) -> bool:
        near = (other for square in self._squares(box) for other in self._in_square.get(square, ()))
        return not any(box[0] < o[2] and o[0] < box[2] and box[1] < o[3] and o[1] < box[3] for o in near)

    @staticmethod
    def _squares(box: _Box) -> Iterator[tuple[int, int]]:
        left, top, right, bottom = (int(edge // _CELL) for edge in box)
        return ((column, row) for column in range(left, right + 1) for row in range(top, bottom + 1))
