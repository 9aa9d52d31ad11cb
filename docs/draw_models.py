"""Draws the circuit diagrams of docs/models into docs/images: python docs/draw_models.py. It needs schemdraw."""

from collections.abc import Callable
from pathlib import Path

import schemdraw
import schemdraw.elements as parts
from schemdraw import Drawing

IMAGES = Path(__file__).with_name("images")
Point = tuple[float, float]


def put(d: Drawing, part: type, start: Point, end: Point, label: str = "", side: str = "top") -> None:
    d.add(part().endpoints(start, end).label(label, loc=side))


def wire(d: Drawing, *points: Point) -> None:
    for k in range(1, len(points)):
        put(d, parts.Line, points[k - 1], points[k])


def text(d: Drawing, at: Point, words: str) -> None:
    d.add(parts.Label().at(at).label(words))


def terminal(d: Drawing, at: Point, label: str = "", side: str = "left") -> None:
    d.add(parts.Dot(open=True).right().at(at).label(label, loc=side))


def earth(d: Drawing, at: Point) -> None:
    d.add(parts.Ground().right().at(at))


def transformer(d: Drawing) -> None:
    terminal(d, (0, 3), "winding 1")
    put(d, parts.RBox, (0, 3), (3.5, 3), "z1")
    put(d, parts.RBox, (3.5, 3), (8, 3), "z2")
    terminal(d, (8, 3), "winding 2", "right")
    wire(d, (3.5, 3), (3.5, 4.5))
    put(d, parts.RBox, (3.5, 4.5), (8, 4.5), "z3")
    terminal(d, (8, 4.5), "winding 3", "right")
    d.add(parts.Dot().at((3.5, 3)))
    put(d, parts.RBox, (3.5, 0.5), (3.5, 3), "zm0\n(zero sequence only)", "bottom")
    wire(d, (0, 0.5), (8, 0.5))
    put(d, parts.RBox, (0.8, 0.5), (0.8, 3), "core", "bottom")


def autotransformer(d: Drawing) -> None:
    terminal(d, (0, 7), "H")
    wire(d, (0, 7), (3, 7))
    put(d, parts.Inductor2, (3, 4.5), (3, 7), "series coil")
    put(d, parts.Inductor2, (3, 2), (3, 4.5), "common coil")
    d.add(parts.Dot().at((3, 4.5)))
    wire(d, (3, 4.5), (5, 4.5))
    terminal(d, (5, 4.5), "X", "right")
    d.add(parts.Dot().at((3, 2)).label("N", loc="right"))
    put(d, parts.RBox, (3, 0), (3, 2), "earthing_ohm")
    earth(d, (3, 0))
    put(d, parts.Inductor2, (7, 2), (7, 4.5), "one coil of the\ndelta tertiary", "bottom")
    terminal(d, (7, 2))
    terminal(d, (7, 4.5))


def _three_phases(d: Drawing, start: float, end: float, top: float = 6) -> list[float]:
    heights = [top, top - 0.6, top - 1.2]
    for phase, y in zip("abc", heights, strict=True):
        terminal(d, (start, y), phase)
        wire(d, (start, y), (end, y))
    return heights


def _between(d: Drawing, part: type, x: float, first: float, second: float, label: str, low: float = 3.6) -> None:
    """A branch that hangs from two phases."""
    for at in ((x, first), (x + 2, second)):
        d.add(parts.Dot().at(at))
        wire(d, at, (at[0], low))
    put(d, part, (x, low), (x + 2, low), label, "bottom")


def _wye_and_delta(d: Drawing, part: type, symbol: str) -> None:
    a, b, c = _three_phases(d, 0, 15)
    for x, y, phase in ((1.5, a, "a"), (3, b, "b"), (4.5, c, "c")):
        d.add(parts.Dot().at((x, y)))
        wire(d, (x, y), (x, 4.4))
        put(d, part, (x, 2.4), (x, 4.4), f"{symbol}{phase}")
    wire(d, (1.5, 2.4), (4.5, 2.4))
    earth(d, (3, 2.4))
    for x, first, second, pair in ((6.5, a, b, "ab"), (9.3, b, c, "bc"), (12.1, c, a, "ca")):
        _between(d, part, x, first, second, f"{symbol}{pair}")
    text(d, (3, 1), "wye")
    text(d, (10.3, 1), "delta")


def load(d: Drawing) -> None:
    _wye_and_delta(d, parts.RBox, "S")


def bank(d: Drawing) -> None:
    _wye_and_delta(d, parts.Capacitor, "B")


def traction(d: Drawing) -> None:
    a, b, c = _three_phases(d, 0, 18)

    def arm(x: float, name: str) -> None:
        put(d, parts.Inductor2, (x + 2, 2.9), (x, 2.9))
        put(d, parts.RBox, (x, 1.9), (x + 2, 1.9), name, "bottom")
        wire(d, (x, 2.9), (x, 1.9))
        wire(d, (x + 2, 2.9), (x + 2, 1.9))

    for x, first, second, name in ((1, a, b, "S1"), (5, a, b, "S1"), (8, b, c, "S2"), (12, b, c, "S1, main")):
        _between(d, parts.Inductor2, x, first, second, "")
        arm(x, name)
    d.add(parts.Dot().at((17.5, a)))
    wire(d, (17.5, a), (17.5, 3.6))
    put(d, parts.Inductor2, (15.5, 3.6), (17.5, 3.6))
    wire(d, (15.5, 3.6), (15.5, 4.3), (13, 4.3), (13, 3.85))
    d.add(parts.Dot().at((13, 3.85)))
    arm(15.5, "S2, teaser")
    for x, name in ((2, "single_phase"), (7.5, "v_v"), (14.7, "scott")):
        text(d, (x, 0.3), name)


def line(d: Drawing) -> None:
    terminal(d, (0, 3), "Vfrom")
    put(d, parts.RBox, (0, 3), (8, 3), "Z (n x n)")
    terminal(d, (8, 3), "Vto", "right")
    for x, side in ((1.5, "top"), (6.5, "bottom")):
        d.add(parts.Dot().at((x, 3)))
        put(d, parts.Capacitor, (x, 0.8), (x, 3), "Y / 2", side)
        earth(d, (x, 0.8))


def wires_and_images(d: Drawing) -> None:
    wire(d, (-1.5, 0), (6, 0))
    text(d, (6.8, -0.1), "ground")
    for name, x, y, side in (("i", 0, 2.2, "left"), ("j", 4, 3, "right")):
        d.add(parts.Dot(radius=0.15).at((x, y)).label(f"wire {name}", loc=side))
        d.add(parts.Dot(radius=0.15, open=True).at((x, -y)).label(f"image of {name}", loc=side))
    d.add(parts.Line(ls="--").endpoints((0, 2.2), (4, 3)).label("Dij"))
    d.add(parts.Line(ls="--").endpoints((0, 2.2), (4, -3)))
    d.add(parts.Line(ls="--").endpoints((0, 2.2), (0, -2.2)))
    text(d, (3.2, -1.2), "Sij")
    text(d, (-0.5, -1.2), "Sii")


def motor(d: Drawing) -> None:
    terminal(d, (0, 3), "V1 or V2")
    put(d, parts.RBox, (0, 3), (2.5, 3), "Rs")
    put(d, parts.Inductor2, (2.5, 3), (5, 3), "Xs")
    d.add(parts.Dot().at((5, 3)))
    put(d, parts.Inductor2, (5, 0.5), (5, 3), "Xm")
    put(d, parts.Inductor2, (5, 3), (8, 3), "Xr")
    put(d, parts.RBox, (8, 0.5), (8, 3), "Rr / s, or\nRr / (2 - s)", "bottom")
    wire(d, (0, 0.5), (8, 0.5))
    terminal(d, (0, 0.5))


def source(d: Drawing) -> None:
    for x, sequence in ((0, "1"), (6, "2"), (12, "0")):
        has_emf = sequence != "0"
        put(d, parts.SourceSin if has_emf else parts.Line, (x, 0), (x, 2.5), f"E{sequence}" * has_emf)
        put(d, parts.RBox, (x, 2.5), (x + 3, 2.5), f"Z{sequence}")
        wire(d, (x, 0), (x + 3, 0))
        terminal(d, (x + 3, 2.5))
        terminal(d, (x + 3, 0))
        text(d, (x + 3, 1.2), f"U{sequence}")


def _port(d: Drawing, x: float, label: str) -> None:
    """The two terminals of one sequence network, whose shunt branch stands at `x`."""
    wire(d, (x, 0), (x + 3, 0))
    terminal(d, (x + 3, 2.5))
    terminal(d, (x + 3, 0))
    text(d, (x + 3, 1.2), label)


def machine(d: Drawing) -> None:
    for x, sequence, emf, z in ((0, 1, "Ep\n(solved for)", "Z2"), (6.5, 2, "E2", "Z2"), (12, 0, "", "Z0 + 3 Zn")):
        put(d, parts.SourceSin if emf else parts.Line, (x, 0), (x, 2.5), emf)
        put(d, parts.RBox, (x, 2.5), (x + 3, 2.5), z)
        _port(d, x, f"U{sequence}")


def _shunts(d: Drawing, *branches: tuple[type | None, str, str, str]) -> None:
    for k, (part, label, voltage, title) in enumerate(branches):
        if part:
            put(d, part, (7 * k, 2.5), (7 * k, 0), label)
        wire(d, (7 * k, 2.5), (7 * k + 3, 2.5))
        _port(d, 7 * k, voltage)
        text(d, (7 * k + 1.5, 3.2), title)


def compensators(d: Drawing) -> None:
    _shunts(
        d,
        (parts.CapacitorVar, "jb", "V", "SVC, each branch"),
        (parts.SourceI, "I1", "V1", "STATCOM, holds |V1|"),
        (parts.SourceI, "I2", "V2", "STATCOM, cancels V2"),
    )


def inverter(d: Drawing) -> None:
    _shunts(
        d, (parts.Source, "P + jQ", "V1", "positive"), (parts.RBox, "y2", "V2", "negative"), (None, "", "V0", "zero")
    )


DIAGRAMS: tuple[Callable[[Drawing], None], ...] = (
    *(transformer, autotransformer, load, bank, traction),
    *(line, wires_and_images, motor, source),
    *(machine, compensators, inverter),
)

if __name__ == "__main__":
    schemdraw.use("svg")
    for draw in DIAGRAMS:
        drawing = Drawing(show=False, fontsize=12, lw=1.3, bgcolor="white", margin=1.0, inches_per_unit=0.42)
        draw(drawing)
        drawing.save(str(IMAGES / f"model-{draw.__name__.replace('_', '-')}.svg"), transparent=False)
