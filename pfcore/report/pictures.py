"""The figures of a study, as PNG files."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from pfcore.report import cause_figures, network_figures, profile_figures, remedy_figures, style
from pfcore.results.solution import Solution
from pfcore.studies.study import Study
from pfcore.tables.steps import step_words
from pfcore.worst import worst_label, worst_position

_DPI = 130
_MIN_STEPS_FOR_DURATION = 49


class Picture(NamedTuple):
    png: bytes
    title: str
    caption: str

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def pictures_of(study: Study) -> dict[str, Picture]:
    pictures = {}
    for name, draw, caption in _figures(study):
        ax, stream = draw(ax=style.file_axes(study.network.notes)), io.BytesIO()
        ax.figure.savefig(stream, format="png", dpi=_DPI)  # type: ignore[union-attr]
        pictures[name] = Picture(stream.getvalue(), " ".join(ax.get_title().split()), caption)
    return pictures


def _figures(study: Study) -> Iterator[tuple[str, Callable[..., Axes], str]]:
    result, attribution, plan = study.result, study.attribution, study.rephasing
    limits, worst_pct = () if study.verdict is None else study.verdict.limits, study._highest_vuf_pct
    caption = "Darker buses are more unbalanced."
    if attribution is not None:
        caption += " An orange line or lateral adds to the unbalance, and a blue one cancels some."
    yield "network", partial(network_figures.plot_network, result, attribution=attribution), caption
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
        by_step = result.error_pu.notna() if worst_pct.empty else result.vuf_pct[worst_label(worst_pct)]
        position, index = int(worst_position(by_step)), result.profile.index
        solution, when = result._at(position), f", at {step_words(index, index[position])}"
    yield "phase_voltages", partial(network_figures.plot_phase_voltages, solution), f"How the phases drift apart{when}."
    if attribution is not None:
        yield "contributions", partial(cause_figures.plot_contributions, attribution), "The bars add up to the VUF."
        caption = "Arrows that point across the total, or against it, are large without adding to it."
        yield "phasors", partial(cause_figures.plot_phasors, attribution), caption
        if study.history is not None:
            title = f"What each cause adds at bus {style.short(attribution._worst_bus)}, step by step"
            draw = partial(cause_figures.plot_contributions_against_time, study.history, title=title)
            yield "contributions_against_time", draw, "The steps around the worst. The order of the causes can change."
    if len(study.standalone._worst_first()):
        caption = "This test ignores the angle of each line's effect, so it does not rank lines within the network."
        yield "vuf_against_loading", partial(cause_figures.plot_vuf_against_loading, study.standalone), caption
    if plan is not None and plan.changes:
        draw = partial(remedy_figures.draw_before_and_after, study._before_and_after, plan, limits=limits)
        yield "before_and_after", draw, "The highest VUF at each bus, as built and with the changes."
    if plan is not None and len(plan.trade_off) > 1:
        yield (
            "trade_off",
            partial(remedy_figures.plot_trade_off, plan, limits=limits),
            "The best plan of each size searched.",
        )
