"""Names beside points, each placed where it hides least."""

from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.report.style import FileFigure, as_typed

_SIDES = (1j, -1j, 1, -1, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)
_HALO = [withStroke(linewidth=2.5, foreground="white")]
# In lines crossed. A label on another point would seem to be that point's.
_COST_OF_A_POINT, _COST_OF_LEAVING = 10, 3


class Label(NamedTuple):
    text: str
    places: Sequence[complex]
    """Where it may stand, the best first."""
    gap_points: float = 0
    """How far beside its place it stands."""
    look: dict[str, Any] | None = None


def place_labels(ax: Axes, labels: Iterable[Label], points: ComplexArray, segments: Iterable[FloatArray]) -> None:
    """Clear of `points` and `segments` where that can be. One that would overlap an earlier label is left out.

    Call it last: the axes must have their final size.
    """
    figure = ax.figure.figure  # The whole figure, where the axes are on a part of one.
    if isinstance(figure, FileFigure):
        figure.fix_layout()
    else:
        figure.draw_without_rendering()
    dots = ax.transData.transform(np.c_[points.real, points.imag])
    ends = [ax.transData.transform(segment) for segment in segments]
    lines = [Path(each) for each in ends]
    lows, highs = (np.array([pick(each, axis=0) for each in ends]).reshape(-1, 2) for pick in (np.min, np.max))
    pixels = figure.dpi / 72
    taken: list[Bbox] = []

    def free_spots(label: Label, size: FloatArray) -> Iterator[tuple[int, complex, complex, Bbox]]:
        """The cost, place, side and box of each, up to the first that costs nothing."""
        gap = label.gap_points
        for place in label.places:
            others, at = dots[points != place], ax.transData.transform((place.real, place.imag))
            for side in _SIDES if gap else (0,):
                towards = np.array([side.real, side.imag])
                corner = at + gap * pixels * towards / (abs(side) or 1) + size * (towards - 1) / 2
                box = Bbox([corner, corner + size])
                if box.count_overlaps(taken) or figure.bbox.count_contains(box.corners()) < 4:
                    continue
                cost = _COST_OF_A_POINT * box.padded(max(3, gap) * pixels).count_contains(others)
                cost += _COST_OF_LEAVING * (ax.bbox.count_contains(box.corners()) < 4)
                if gap:
                    near = np.flatnonzero(((lows <= corner + size) & (highs >= corner)).all(axis=1))
                    cost += sum(lines[k].intersects_bbox(box, filled=False) for k in near)
                yield cost, place, side, box
                if not cost:
                    return

    for label in labels:
        style = {"fontsize": 9, "path_effects": _HALO, "zorder": 6, **(label.look or {})}
        shown = ax.annotate(label.text, (0, 0), xytext=(0, 0), textcoords="offset points", in_layout=False, **style)
        as_typed([shown])
        # Measuring text is slow, so it is done once, and the box is moved by arithmetic.
        _move(shown, label.places[0], 0, 0)
        if best := min(free_spots(label, np.array(shown.get_window_extent().size)), key=itemgetter(0), default=None):
            _, place, side, box = best
            _move(shown, place, side, label.gap_points)
            taken.append(box.padded(2 * pixels))
        else:
            shown.remove()


def _move(label: Any, place: complex, side: complex, gap_points: float) -> None:
    offset = gap_points * side / (abs(side) or 1)
    label.xy = place.real, place.imag
    label.set(
        position=(offset.real, offset.imag),
        horizontalalignment=("center", "left", "right")[int(side.real)],
        verticalalignment=("center", "bottom", "top")[int(side.imag)],
    )
