"""The figures of a study, as PNG files."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.text import Text

from pfcore.lazy import collector_paused
from pfcore.report import calendar_figure, cause_figures, network_figures, profile_figures, remedy_figures, style
from pfcore.results.solution import Solution
from pfcore.studies.study import Study
from pfcore.studies.verdicts import shares_of_limit
from pfcore.tables.steps import step_words
from pfcore.worst import worst_first, worst_label, worst_position

_MAX_CALENDARS = 3
_MIN_STEPS_FOR_DURATION = 49


class Picture(NamedTuple):
    png: bytes
    title: str
    caption: str
    svg: bytes = b""
    """For the page, if a name needs a font that only a browser may have."""

    @property
    def source(self) -> str:
        if self.svg:
            return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def pictures_of(study: Study) -> dict[str, Picture]:
    with collector_paused():
        return {name: picture_of(draw, caption, study.network.notes) for name, draw, caption in _figures(study)}


def picture_of(draw: Callable[..., Axes], caption: str, notes: Sequence[str] = ()) -> Picture:
    ax = draw(ax=style.file_axes(notes))
    return Picture(style.png_of(ax.figure), style.decoded(" ".join(ax.get_title().split())), caption, _svg(ax))


def _svg(ax: Axes) -> bytes:
    """Empty unless the figure gives some character by its code."""
    figure: Any = ax.figure
    if not any(style.CODED_CHARACTER.search(text.get_text()) for text in figure.findobj(Text)):
        return b""
    stream = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format="svg")
    return style.decoded(stream.getvalue()).encode()


def _calendar_buses(study: Study) -> list[str]:
    """The worst under each limit, if the profile is long."""
    if (
        isinstance(study.result, Solution)
        or calendar_figure.days_in(study.result.profile.index) < calendar_figure.MIN_DAYS
    ):
        return []
    worst = shares_of_limit(study.verdict)
    by_limit = worst.groupby(level="limit", sort=False).head(1).index.unique("bus") if len(worst) else []
    return list(by_limit[:_MAX_CALENDARS]) or list(worst_first(study.highest_vuf_pct).index[:1])


def _figures(study: Study) -> Iterator[tuple[str, Callable[..., Axes], str]]:
    result, attribution, plan = study.result, study.attribution, study.rephasing
    limits, worst_pct = () if study.verdict is None else study.verdict.limits, study.highest_vuf_pct
    caption = "Darker buses are more unbalanced."
    if attribution is not None:
        caption += " An orange line adds to the unbalance, and a blue one cancels some."
    yield (
        "network",
        partial(network_figures.plot_network, result, attribution=attribution, verdict=study.verdict),
        caption,
    )
    if isinstance(result, Solution):
        solution, when = result, ""
    else:
        yield (
            "vuf_against_time",
            partial(profile_figures.plot_vuf_against_time, result, limits=limits),
            "When the unbalance is high.",
        )
        if len(result.profile) >= _MIN_STEPS_FOR_DURATION:
            caption = "For how much of the time each level is reached."
            yield "duration_curve", partial(profile_figures.plot_duration_curve, result, limits=limits), caption
        for number, bus in enumerate(_calendar_buses(study), 1):
            draw = partial(calendar_figure.plot_calendar, result, bus=bus, limits=limits)
            yield "calendar" + (f"_{number}" if number > 1 else ""), draw, "When it is high. Black has no value."
        by_step = result.error_pu.notna() if worst_pct.empty else result.vuf_pct[worst_label(worst_pct)]
        position, index = int(worst_position(by_step)), result.profile.index
        solution, when = result.at_position(position), f", at {step_words(index, index[position])}"
    yield "phase_voltages", partial(network_figures.plot_phase_voltages, solution), f"How the phases drift apart{when}."
    if attribution is not None:
        yield "contributions", partial(cause_figures.plot_contributions, attribution), "The bars add up to the VUF."
        caption = "Arrows that point across the total, or against it, are large without adding to it."
        yield "phasors", partial(cause_figures.plot_phasors, attribution), caption
        if study.history is not None:
            title = f"What each cause adds at bus {style.short(attribution.worst_bus)}, step by step"
            draw = partial(cause_figures.plot_contributions_against_time, study.history, title=title)
            yield "contributions_against_time", draw, "The steps around the worst. The order of the causes can change."
    if len(study.standalone.worst_first()):
        caption = "This test ignores the angle of each line's effect, so it does not rank lines within the network."
        yield "vuf_against_loading", partial(cause_figures.plot_vuf_against_loading, study.standalone), caption
    if plan is not None and plan.changes:
        draw = partial(remedy_figures.draw_before_and_after, study.before_and_after, plan, limits=limits)
        yield "before_and_after", draw, "The highest VUF at each bus, as built and with the changes."
    if plan is not None and len(plan.trade_off) > 1:
        yield (
            "trade_off",
            partial(remedy_figures.plot_trade_off, plan, limits=limits),
            "The best plan of each size searched.",
        )
