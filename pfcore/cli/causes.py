"""`pfcore attribute`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal
from pfcore.cli.options import MethodName
from pfcore.errors import InputError

if TYPE_CHECKING:
    from pfcore.studies.attribution.critical import CriticalCauses
    from pfcore.studies.attribution.result import Attribution

_MAX_BUSES_IF_ALL, _WORST_BUSES = 200, 10


def attribute(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    own_profile: options.OwnProfile = False,
    out: options.Out = None,
    bus: Annotated[
        list[str] | None,
        typer.Option("--bus", metavar="NAME", help="A bus to explain; repeat for more. By default the worst."),
    ] = None,
    sections: options.Sections = False,
    history: Annotated[
        bool, typer.Option("--history", help="Also rank the causes at every step of the profile.")
    ] = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Rank the causes of unbalance: at the base values, or at the worst step of a profile."""
    from pfcore import powerflow
    from pfcore.cli.job import Job
    from pfcore.studies.attribution.result import attribution_of, counted_buses
    from pfcore.studies.study import BALANCED_PCT
    from pfcore.worst import worst_first

    job = Job(out)
    net = job.network(network, variant)
    steps = job.asked_profile(net, profile, own_profile)
    if history and steps is None:
        raise InputError("--history needs --profile or --own-profile")
    solver = options.solver(method, tolerance_pu, controls)
    with terminal.progress_bar("Solving") as progress:
        result = (
            powerflow.solve_profile(net, steps, buses=bus or None, progress=progress, **solver)
            if steps
            else powerflow.solve(net, **solver)
        )
    job.result = result
    worst_pct = counted_buses(result, bus or None)[1].max()
    if not bus and len(worst_pct) > _MAX_BUSES_IF_ALL:
        worst_pct = worst_first(worst_pct).head(_WORST_BUSES)
    found = attribution_of(result, buses=worst_pct.index, sections=sections)
    worst = found.worst_bus
    for name in found.vuf_pct.index if bus else [worst]:
        if found.vuf_pct[name] <= BALANCED_PCT:
            terminal.say(f"\nThere is no unbalance at {f'bus {name}' if bus else 'any bus'}.")
            continue
        show_ranking(found, name, terminal.MAX_ROWS)
        terminal.table("The same by party", found.by_party[[name]].set_axis(["adds_pct"], axis=1))
        terminal.say(f"\nThe causes add up to the VUF to within {found.closure_pct[name]:.1e} % VUF.")
    by_step = None
    if history:
        with terminal.progress_bar("Steps") as progress:
            by_step = found.history(worst, progress=progress)
        leads = by_step.dropna().idxmax(axis=1).value_counts().rename_axis("cause").to_frame("steps")
        terminal.table(f"How often each cause leads at bus {worst}", leads)
    job.save(attribution_tables(found, by_step) if out else {})


def show_ranking(found: "Attribution", bus: str, most_rows: int) -> None:
    from pfcore.studies.attribution.result import largest_first

    ranking = largest_first(found.ranking(bus).drop(columns="kind"), most_rows)
    title = f"Causes of the VUF of {found.vuf_pct[bus]:.4f} % at bus {bus}{found.when_words}"
    terminal.table(title, ranking.rename(columns={"projection_pct": "adds_pct"}), most_rows=most_rows, digits=3)
    terminal.paragraph("adds_pct is the part of that VUF that each cause makes. A negative one cancels others.", "  ")
    if ranking.index.str.startswith("lateral.").any():
        terminal.paragraph(
            "lateral is a supply on one or two phases, such as a spur or a railway, with its load.", "  "
        )


def show_critical(critical: "CriticalCauses", most_rows: int) -> None:
    """The ranking for the network, and the leading causes at each bus."""
    if critical.in_breach:
        table = critical.table.drop(columns="kind")
        terminal.table(
            "Causes over all the breaches, by their share of the excess", table, most_rows=most_rows, digits=2
        )
        by_bus = critical.buses.drop(columns=["limit", "leading_cause"]).dropna(axis=1, how="all")
        by_bus["largest causes"] = [_leaders(critical.ranking(bus)) for bus in by_bus.index]
        terminal.table("Each bus over its own steps in breach", by_bus, most_rows=most_rows, digits=2)


def _leaders(ranking: Any) -> str:
    return ", ".join(f"{cause} {share:.0f} %" for cause, share in ranking["share_pct"].head(3).items())


def critical_tables(critical: "CriticalCauses") -> dict[str, Any]:
    import pandas as pd

    by_bus = pd.concat({bus: critical.ranking(bus) for bus in critical.buses.index}, names=["bus"])
    return {"critical.csv": critical.table, "critical_buses.csv": critical.buses, "critical_by_bus.csv": by_bus}


def attribution_tables(found: "Attribution", history: Any) -> dict[str, Any]:
    import pandas as pd

    tables = {
        "contributions.csv": pd.concat({bus: found.ranking(bus) for bus in found.vuf_pct.index}, names=["bus"]),
        "contributions_by_kind.csv": found.by_kind,
        "contributions_by_party.csv": found.by_party,
        "closure.csv": pd.concat([found.vuf_pct, found.closure_pct], axis=1),
    }
    return tables if history is None else {**tables, "contributions_by_step.csv": history}
