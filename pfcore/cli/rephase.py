"""`pfcore rephase`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal, verdicts
from pfcore.cli.options import MethodName, Status
from pfcore.errors import InputError, counted

if TYPE_CHECKING:
    from pfcore.studies.rephasing.result import Rephasing


def rephase(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    own_profile: options.OwnProfile = False,
    out: options.Out = None,
    bus: options.Buses = None,
    max_changes: Annotated[int | None, typer.Option("--max-changes", metavar="N", help="By default 20.")] = None,
    limit_pct: Annotated[
        float | None, typer.Option("--limit-pct", metavar="VUF", help="Find the fewest changes that meet this.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            "--limit",
            metavar="LIMIT",
            help='Find the fewest changes that meet this, bus by bus: a named limit, or "own" for the network\'s.',
        ),
    ] = None,
    strict: options.Strict = False,
    candidate: Annotated[
        list[str] | None,
        typer.Option("--candidate", metavar="NAME", help="A line, load or lateral that may change; repeat for more."),
    ] = None,
    move: Annotated[
        list[str] | None,
        typer.Option(
            "--move", metavar="KIND", help="roll, swap, load or lateral; repeat for more. By default all four."
        ),
    ] = None,
    transposition: Annotated[bool, typer.Option("--transposition", help="Allow full transposition too.")] = False,
    sections: options.Sections = False,
    outage: Annotated[
        list[str] | None,
        typer.Option("--outage", metavar="NAME", help="The plan must hold with this element out; repeat for more."),
    ] = None,
    cost_per_change_pct: Annotated[
        float,
        typer.Option("--cost-per-change-pct", metavar="VUF", help="The fall in VUF, in %, that is worth a change."),
    ] = 0.0,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Find the changes of phase that lower the worst VUF most. --out also saves the changed network."""
    from pfcore.cli.job import Job
    from pfcore.studies.rephasing import rephase as search

    job = Job(out)
    if strict and limit_pct is None and not limit:
        raise InputError("--strict needs --limit-pct or --limit")
    net = job.network(network, variant)
    steps = job.asked_profile(net, profile, own_profile)
    chosen: dict[str, Any] = {"max_changes": max_changes, "buses": bus or None, "limit_pct": limit_pct}
    if limit:
        chosen["limits"] = verdicts.limits_from(net, None if limit == ["own"] else limit, strict=False)
    chosen |= {"candidates": candidate or None, "moves": move or search.MOVES, "transposition": transposition}
    chosen |= {"sections": sections, "outages": outage or (), "cost_per_change_pct": cost_per_change_pct}
    with terminal.progress_bar("Searching") as progress:
        found = search.rephase(
            net, profile=steps, progress=progress, **chosen, **options.solver(method, tolerance_pu, controls)
        )
    through = f"through {counted(len(steps), 'step')}" if steps else "at the base values"
    shown = found.trade_off.drop(columns=["proven", *([] if found.trade_off["structures"].any() else ["structures"])])
    terminal.table(f"The best plan of each size, {through}", shown, most_rows=len(shown))
    numbered = [f"{number}. {change}" for number, change in enumerate(found.changes, 1)]
    terminal.section("The plan", *numbered or ["No change."], list(_outcome(found)), *found.notes)
    job.save({**rephasing_tables(found), "rephased.toml": found.network} if out else {})
    if strict and not found.meets_limit:
        raise typer.Exit(Status.LIMIT_BROKEN)


def _outcome(found: "Rephasing") -> Iterator[str]:
    course = f"goes from {found.before_pct:.4f} % to" if found.changes else "stays at"
    yield f"The worst VUF {course} {found.after_pct:.4f} %."
    if (judgement := found.judgement) is not None:
        limit = "the limits" if found.limit_pct is None else f"the limit of {found.limit_pct:g} %"
        outcomes = {"pass": "meets", "fail": "does not meet", "unknown": "is not shown to meet"}
        yield f"That {outcomes[judgement.outcome]} {limit}."
        yield from (*judgement.reasons, *judgement.intact.caveats)
    if found.structures:
        yield f"It takes {counted(found.structures, 'transposition structure')}."
    if found.changes and found.proven:
        yield "The search ruled out every other plan of as many changes."


def rephasing_tables(found: "Rephasing") -> dict[str, Any]:
    import pandas as pd

    columns = ["element", "move", "section", "from_phases", "to_phases", "description"]
    changes = pd.DataFrame([[getattr(change, name) for name in columns] for change in found.changes], columns=columns)
    return {"changes.csv": changes, "trade_off.csv": found.trade_off, "before_and_after.csv": found.vuf_pct}
