"""What all figures share: colours, axes, and text that is shown as it was typed."""

import contextlib
import functools
import io
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from pfcore.report.words import descriptions

# Okabe and Ito's colours. Lines differ in their dashes too, so that they stay apart in grey.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7"
GREY, PALE = "#555555", "#BBBBBB"
VUF_LABEL = "Voltage unbalance, VUF (%)"
PHASE_COLOURS = (VERMILION, BLUE, GREEN)
NO_UNBALANCE = "No bus has a VUF: none has three live phases."
# Round-off must not fill a figure.
NEGLIGIBLE_PCT, MIN_SCALE_PCT = 1e-6, 0.01
CODED_CHARACTER = re.compile(r"\[U\+([0-9A-F]{4,6})\]")

_SIZE_INCHES, _FILE_DPI = (8.0, 4.6), 130
_COLOURS = (VERMILION, BLUE, GREEN, ORANGE, PURPLE, SKY)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MAX_NAME_CHARACTERS = 32
_TITLE_WIDTH = 80
_NOTE_WIDTH, _MAX_NOTE_LINES = 150, 3


class FileFigure(Figure):
    """One that holds a single plot and is never resized, so that its layout need be found only once."""

    def fix_layout(self) -> None:
        """Give the axes their final size and limits, without drawing them."""
        if engine := self.get_layout_engine():
            engine.execute(self)
        self.set_layout_engine("none")
        for ax in self.axes:
            ax.apply_aspect()


def series_style(rank: int) -> dict[str, Any]:
    """The first thirty all differ, and neighbours differ in both colour and dashes. The first lies on top."""
    colour, dashes = _COLOURS[rank % len(_COLOURS)], _DASHES[rank % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "zorder": 2 + 0.4 / (1 + rank)}


def labelled(ax: Axes | None, title: str, x_label: str, y_label: str, notes: Sequence[str] = ()) -> Axes:
    """`ax`, or else the axes of a new pyplot figure that has `notes` at its foot."""
    if ax is None:
        from matplotlib import pyplot

        ax = _axes_of(pyplot.figure(figsize=_SIZE_INCHES, layout="constrained"), notes)
    as_typed([ax.set_title(textwrap.fill(title, _TITLE_WIDTH), fontsize=11, y=1)])
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    with contextlib.suppress(AttributeError):  # Only axes of plain numbers have an offset.
        ax.ticklabel_format(useOffset=False)
    ax.grid(alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def file_axes(notes: Sequence[str] = ()) -> Axes:
    """The axes of a figure that is only to be saved, and so needs neither pyplot nor a screen."""
    return _axes_of(FigureCanvasAgg(FileFigure(_SIZE_INCHES, _FILE_DPI, layout="constrained")).figure, notes)


def png_of(figure: Any) -> bytes:
    """It draws the figure once, where `savefig` would draw it twice."""
    figure.set_dpi(_FILE_DPI)
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    stream = io.BytesIO()
    canvas.print_png(stream, pil_kwargs={"compress_level": 2})
    return stream.getvalue()


def _axes_of(figure: Figure, notes: Sequence[str]) -> Axes:
    if lines := textwrap.wrap(" ".join(descriptions(notes)[:1]), _NOTE_WIDTH, max_lines=_MAX_NOTE_LINES):
        as_typed([figure.supxlabel("\n".join(lines), x=0.01, horizontalalignment="left", fontsize=6.5, color=GREY)])
    return figure.add_subplot()


def legend(ax: Axes, entries: Iterable[tuple[Any, str]], *, title: str | None = None) -> None:
    """Outside the axes, where it hides nothing."""
    if not (pairs := list(entries)):
        return
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    # The labels are set afterwards, because matplotlib drops one that begins with an underscore.
    box = ax.legend(
        [handle for handle, _ in pairs], ["-"] * len(pairs), title=title, frameon=False, fontsize=9, **place
    )
    for text, (_, label) in zip(box.get_texts(), pairs, strict=True):
        text.set_text(label)
    box.set_alignment("left")
    as_typed(box.get_texts())


def name_ticks(axis: Axis, places: Any, names: Sequence[str], **style: Any) -> None:
    axis.set_ticks(places, names, **style)
    labels = axis.get_ticklabels()
    as_typed(labels)
    # An axis writes its labels anew whenever it is drawn.
    axis.set_ticklabels([label.get_text() for label in labels])


def from_zero(ax: Axes) -> None:
    ax.autoscale_view()
    ax.set_ylim(0, max(1.08 * ax.dataLim.y1, MIN_SCALE_PCT))


def say_nothing_to_draw(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, horizontalalignment="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax


def short(name: object) -> str:
    """A long name loses its middle, since names that are alike differ at one end or the other."""
    text, half = str(name), _MAX_NAME_CHARACTERS // 2
    return text if len(text) <= _MAX_NAME_CHARACTERS else f"{text[: half - 1]}…{text[-half:]}"


def as_typed(texts: Iterable[Text]) -> None:
    """Nothing in these is mathematics. A character that their font lacks comes from another, or is given by code."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        if (content := text.get_text()).isascii() and content.replace("\n", "").isprintable():
            continue
        font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = {c: _family_with(c) for c in content if c != "\n" and not font.get_char_index(ord(c))}
        text.set_text(content.translate({ord(c): f"[U+{ord(c):04X}]" for c, family in lacking.items() if not family}))
        text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(filter(None, lacking.values()))])


def decoded(text: str) -> str:
    """With the printable characters that `as_typed` gave by code, for a browser to find a font for."""

    def character(match: re.Match[str]) -> str:
        code = int(match[1], 16)
        return chr(code) if 0x7F < code <= sys.maxunicode and chr(code).isprintable() else match[0]

    return CODED_CHARACTER.sub(character, text)


@functools.cache
def _family_with(character: str) -> str | None:
    if not character.isprintable():
        return None
    for path, family in _regular_fonts().items():
        with contextlib.suppress(OSError, RuntimeError):
            if font_manager.get_font(path).get_char_index(ord(character)):
                return family
    return None


@functools.cache
def _regular_fonts() -> dict[str, str]:
    """Families by file. TeX's fonts have codes of their own, and the last resort draws only boxes."""
    regular = (font for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400))
    return {font.fname: font.name for font in regular if not font.name.startswith(("cm", "Last Resort", "STIXNonUni"))}
