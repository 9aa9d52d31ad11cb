"""`pfcore outages`, `pfcore monte-carlo` and `pfcore compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal, verdicts
from pfcore.cli.options import MethodName, Status
from pfcore.errors import counted, listed

if TYPE_CHECKING:
    from pfcore.studies.what_ifs.outages import Outages

Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler: tcp://host:8786."),
]
Towers = Annotated[bool, typer.Option("--towers", help="Also take out all the circuits on shared towers together.")]


def outages(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    line: Annotated[
        list[str] | None,
        typer.Option("--line", metavar="NAME", help="A line to take out; repeat for more. By default each in turn."),
    ] = None,
    element: Annotated[
        list[str] | None,
        typer.Option(
            "--element",
            metavar="NAME",
            help='Any element to take out, several as "A+B", or "corridor.NAME"; repeat for more.',
        ),
    ] = None,
    transformers: Annotated[bool, typer.Option("--transformers", help="Also take out each transformer.")] = False,
    towers: Towers = False,
    bus: options.Buses = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    scheduler: Scheduler = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Take out each line, or other elements, in turn. An outage without a solution is a finding, not an error."""
    from pfcore.cli.job import Job
    from pfcore.studies.what_ifs import outages as study
    from pfcore.studies.what_ifs.executors import scheduler_client
    from pfcore.worst import worst_first, worst_label

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    steps = job.profile(net, profile)
    chosen: dict[str, Any] = {
        "buses": bus or None,
        "lines": line or None,
        "elements": element or None,
        "transformers": transformers,
        "towers": towers,
        "limits": verdicts.limits_from(net, limit, strict=strict),
    }
    chosen |= options.solver(method, tolerance_pu, controls)
    with scheduler_client(scheduler) as client, terminal.progress_bar("Outages") as progress:
        result = study.outages(net, profile=steps, executor=client, progress=progress, **chosen)

    through = f"through {counted(len(steps), 'step')}" if steps else "at the base values"
    intact = result.intact_vuf_pct.dropna()
    worst = f' With none out, the worst VUF is {intact.max():.3f} % at "{worst_label(intact)}".' if len(intact) else ""
    terminal.say(f"\nOutages: {len(result.table)}, {through}.{worst}")
    show_outages(result, has_steps=bool(steps), most_rows=terminal.MAX_ROWS)
    if result.islanded:
        cut_off = (
            result.table.loc[list(result.islanded), ["unserved_mw", "unserved_mwh"]]
            .dropna(axis=1)
            .rename_axis("outage")
        )
        cut_off["buses"] = [listed(buses) for buses in result.islanded.values()]
        terminal.table("Cut off", worst_first(cut_off, "unserved_mw"), digits=3)
    for each in result.limits:
        verdicts.show_limit(each)
    verdicts.show_notes(result.notes)
    job.save(outage_tables(result))
    if strict and (result.table["verdict"] != "pass").any():
        raise typer.Exit(Status.LIMIT_BROKEN)


def show_outages(result: "Outages", *, has_steps: bool, most_rows: int) -> None:
    from pfcore.worst import worst_first

    table = result.table.rename_axis("outage")
    shown = worst_first(table, "share_of_limit" if "share_of_limit" in table else "worst_vuf_pct")
    hidden = ["unserved_mwh", "margin_pct", "share_of_limit", *([] if has_steps else ["worst_step"])]
    shown = worst_first(shown, "failed_steps").drop(columns=hidden, errors="ignore")
    terminal.table("Outages, worst first", shown, most_rows=most_rows, digits=3)


def outage_tables(result: "Outages") -> dict[str, Any]:
    import pandas as pd

    tables = {"outages.csv": result.table, "outages_vuf_pct.csv": result.vuf_pct}
    for name, column, found in (("islanded", "bus", result.islanded), ("failed", "step", result.failed)):
        pairs = [(line, item) for line, items in found.items() for item in items]
        tables[f"outages_{name}.csv"] = pd.DataFrame(pairs, columns=["line", column])
    return tables


def monte_carlo(
    network: options.NetworkFile,
    samples: Annotated[int, typer.Option("--samples", metavar="N", help="How many to draw.")] = 1000,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="The same seed gives the same samples.")] = 0,
    load_level: Annotated[
        tuple[float, float],
        typer.Option("--load-level", metavar="LOW HIGH", help="The range of the load, as factors on its base value."),
    ] = (0.5, 1.0),
    share_sd_pct: Annotated[
        float, typer.Option("--share-sd-pct", metavar="NUMBER", help="The standard deviation of each leg's load.")
    ] = 5.0,
    out: options.Out = None,
    bus: options.Buses = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    scheduler: Scheduler = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Draw random load levels and shares between the phases: percentiles of VUF, and the chance of a breach."""
    from pfcore.cli.job import Job
    from pfcore.studies.what_ifs import monte_carlo as study
    from pfcore.studies.what_ifs.executors import scheduler_client
    from pfcore.worst import worst_first

    job = Job(out)
    net = job.network(network, variant)
    chosen: dict[str, Any] = {"samples": samples, "seed": seed, "load_level": load_level, "share_sd_pct": share_sd_pct}
    chosen |= {
        "buses": bus or None,
        "limits": verdicts.limits_from(net, limit, strict=strict),
        **options.solver(method, tolerance_pu, controls),
    }
    with scheduler_client(scheduler) as client, terminal.progress_bar("Samples") as progress:
        result = study.monte_carlo(net, executor=client, progress=progress, **chosen)

    terminal.say(f"\nSolved {samples - len(result.failed)} of {counted(samples, 'sample')}.")
    spread = worst_first(result.table.dropna(), "p95_pct")
    terminal.table("VUF, most unbalanced first", spread, digits=3)
    for each in result.limits:
        if each.name in result.breaches.index.unique("limit"):
            verdicts.show_limit(each)
            rows = worst_first(result.breaches.xs(each.name), "chance_pct")
            title = "The chance of a breach, with its 95 % interval"
            terminal.table(title, rows[["chance_pct", "chance_low_pct", "chance_high_pct"]], digits=2)
    if len(result.breaches):
        terminal.say(f"\nThe chance of a breach at any bus is {result.chance_pct:.2f} %.")
    verdicts.show_notes(result.notes)
    job.save(
        {
            "monte_carlo.csv": result.table,
            "monte_carlo_breaches.csv": result.breaches,
            "monte_carlo_vuf_pct.csv": result.vuf_pct,
            "monte_carlo_load_level.csv": result.load_level.to_frame(),
        }
    )
    if len(result.failed) == samples:
        raise typer.Exit(Status.NO_SOLUTION)
    if strict and result.chance_pct != 0:
        raise typer.Exit(Status.LIMIT_BROKEN)
