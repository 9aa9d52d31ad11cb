"""`pfcore assess` and `pfcore compare`: the commands about meters' readings."""

from pathlib import Path
from typing import Annotated

import typer

from pfcore.cli import options, terminal, verdicts
from pfcore.cli.options import MethodName, Status
from pfcore.errors import counted

_BUSES_SHOWN = 20

MeterFile = Annotated[
    Path,
    typer.Argument(
        metavar="MEASUREMENTS", help="A table of readings: VUF in %, or three line voltages.", show_default=False
    ),
]


def assess(
    measurements: MeterFile,
    network: Annotated[
        Path | None,
        typer.Option("--network", metavar="FILE", help="The network that gives the limits and nominal voltages."),
    ] = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    out: options.Out = None,
    variant: options.Variant = None,
) -> None:
    """Judge meters' readings against the limits."""
    from pfcore.cli.job import Job
    from pfcore.studies import verdicts as judging

    job = Job(out)
    net = job.network(network, variant) if network else None
    measured = job.measurements(measurements, net)
    limits = verdicts.limits_from(net, limit, strict=False)
    verdict = judging.assess(measured, limits or None, network=net)
    verdicts.show_verdict(verdict, most_rows=_BUSES_SHOWN)
    verdicts.show_notes(verdict.notes)
    terminal.say(f"\nVerdict on {counted(verdict.table.index.unique('bus').size, 'metered bus')}: {verdict.outcome}.")
    job.save({"verdict.csv": verdict.table, "measurements.csv": measured})
    if strict and not verdict:
        raise typer.Exit(Status.LIMIT_BROKEN)


def compare(
    network: options.NetworkFile,
    measurements: MeterFile,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Set measured VUF beside the predicted. Table options apply to both files; --sheet only to measurements."""
    from pfcore import powerflow
    from pfcore.cli.job import Job
    from pfcore.studies.meters import meters_of
    from pfcore.studies.what_ifs.measurements import compare_measurements
    from pfcore.worst import worst_first

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    measured, steps = job.measurements(measurements, net), job.profile(net, profile)
    buses, solver = meters_of(measured, net).vuf_pct.columns, options.solver(method, tolerance_pu, controls)
    with terminal.progress_bar("Solving") as progress:
        result = (
            powerflow.solve_profile(net, steps, buses=buses, progress=progress, **solver)
            if steps
            else powerflow.solve(net, **solver)
        )
    comparison = compare_measurements(result, measured)

    shown = worst_first(comparison.buses, comparison.buses["unexplained_rms_pct"])
    columns = ["explained_variation", "unexplained_rms_pct", "measured_pct", "predicted_pct", "unexplained_pct"]
    terminal.table("VUF by bus, worst fit first", shown[columns], digits=3)
    caution = (
        "Explained variation is 1 if the model agrees with a meter at every time, and 0 or less if it does no better "
        "than a constant. The unexplained part is measured less predicted: its r.m.s., then its mean. Causes add as "
        "phasors, so the missing one may be larger. pfcore diagnose weighs the explanations."
    )
    verdicts.show_notes((caution, *comparison.notes))
    job.save({"comparison.csv": comparison.table, "comparison_buses.csv": comparison.buses})
