"""The `--limit` option, and verdicts on the terminal."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import terminal
from pfcore.errors import InputError

if TYPE_CHECKING:
    from pfcore.limits import Limit
    from pfcore.network import Network
    from pfcore.results.profile_solution import ProfileSolution
    from pfcore.results.solution import Solution
    from pfcore.studies.verdicts import Judgement, Verdict

_WORST_BUSES = 5

Limits = Annotated[
    list[str] | None,
    typer.Option(
        "--limit",
        metavar="LIMIT",
        help="A VUF in %, or a named limit such as en-50160; repeat for more. Put intact: or outages: before one "
        "that holds only there. By default the network's own limits.",
    ),
]


def limits_from(net: "Network | None", texts: list[str] | None, *, strict: bool = False) -> "tuple[Limit, ...]":
    """What `--limit` chose, or else the network's own limits, of which there may be none."""
    from pfcore.studies.verdicts.named_limits import chosen_limits

    of_network = () if net is None else net.limits
    if strict and not (texts or of_network):
        raise InputError("--strict needs a limit, and the network has none of its own. Give one with --limit")
    own = {limit.name.casefold(): limit for limit in of_network}
    chosen: list[Limit] = []
    for text in texts or ():
        state, _, rest = text.partition(":")
        if text.casefold() in own or state not in ("intact", "outages", "both"):
            state, rest = "", text
        found = chosen_limits(own.get(rest.casefold()) or _number_or_name(rest))
        chosen += [each.updated(name=f"{each.name}, {state}", applies_to=state) if state else each for each in found]
    return chosen_limits(chosen) if texts else of_network


def _number_or_name(text: str) -> float | str:
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        return text


def show_limit(limit: "Limit") -> None:
    from pfcore.studies.verdicts import rule_in_words

    terminal.say()
    terminal.paragraph(f'Limit "{limit.name}": {rule_in_words(limit)}. Source: {limit.source or "not stated"}')


def show_verdict(verdict: "Verdict", *, most_rows: int) -> None:
    """Each limit with its source and its buses, worst first."""
    for limit in verdict.limits:
        if limit.name not in verdict.table.index.unique("limit"):
            continue
        shown = verdict.worst_first(limit)
        counts = shown["verdict"].value_counts()
        columns = ["value_pct", "margin_pct", "worst_step", "steps_in_breach", "hours_in_breach", "verdict"]
        if shown["worst_step"].isna().all():
            columns.remove("steps_in_breach")
        shown = shown[[column for column in columns if shown[column].notna().any()]]
        show_limit(limit)
        title = "Buses: " + ", ".join(
            f"{counts[word]} {word}" for word in ("fail", "unknown", "pass") if word in counts
        )
        terminal.table(title, shown, most_rows=most_rows, digits=3)


def show_judgement(judgement: "Judgement") -> None:
    """The intact network's verdict, each outage's, and the outcome of the whole."""
    from pfcore.worst import worst_first

    show_verdict(judgement.intact, most_rows=_WORST_BUSES)
    if judgement.outages:
        for limit in next(iter(judgement.outages.values())).limits:
            if limit not in judgement.intact.limits:
                show_limit(limit)
        shown = worst_first(judgement.table, "share_of_limit").drop(columns="share_of_limit")
        terminal.table(
            "Outages, worst first",
            shown.sort_values("verdict", key=lambda words: words == "pass", kind="stable"),
            most_rows=10,
            digits=3,
        )
    terminal.say(f"\nVerdict: {judgement.outcome}.")


def judge(result: "Solution | ProfileSolution", limits: "tuple[Limit, ...]") -> "Verdict | None":
    """Show the verdict, if there are limits."""
    from pfcore.studies.verdicts import assess

    if not limits:
        return None
    verdict = assess(result, limits)
    show_verdict(verdict, most_rows=_WORST_BUSES)
    show_notes(verdict.notes)
    return verdict


def verdict_tables(verdict: "Verdict | None", name: str = "verdict") -> dict[str, Any]:
    return {} if verdict is None else {f"{name}.csv": verdict.table}


def show_notes(notes: tuple[str, ...]) -> None:
    if notes:
        terminal.say()
    for note in notes:
        terminal.paragraph(note)
