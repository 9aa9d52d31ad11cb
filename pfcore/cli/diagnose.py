"""`pfcore diagnose`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal
from pfcore.cli.meters import MeterFile
from pfcore.cli.options import MethodName

if TYPE_CHECKING:
    from pfcore.studies.diagnosis.result import Diagnosis

_MAX_ROWS, _MAX_CHECKS, _MAX_MEASUREMENTS = 10, 5, 3

VtClass = Annotated[
    float, typer.Option("--vt-class", metavar="CLASS", help="The accuracy class of the meters' voltage transformers.")
]


def diagnose(
    network: options.NetworkFile,
    measurements: MeterFile,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    vt_class: VtClass = 0.5,
    hold_out: Annotated[
        float, typer.Option("--hold-out", metavar="SHARE", help="The share of the days that is kept to test the fit.")
    ] = 0.25,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Fixes the draws.")] = 0,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Explain why the meters read otherwise than the model. Table options apply to both files."""
    from pfcore.cli.job import Job

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    measured, steps = job.measurements(measurements, net), job.profile(net, profile)
    solver = options.solver(method, tolerance_pu, controls)
    fitting = {"vt_class": vt_class, "hold_out": hold_out, "seed": seed}
    found = diagnosed(net, measured, profile=steps if profile else None, **fitting, **solver)
    show_diagnosis(found)
    files = diagnosis_tables(found) if out else {}
    if out and len(found.readings):
        from pfcore.report import plot_diagnosis, style

        files["diagnosis.png"] = plot_diagnosis(found, ax=style.file_axes(net.notes)).figure
    job.save(files)


def diagnosed(*arguments: Any, **options: Any) -> "Diagnosis":
    from pfcore.studies.diagnosis.diagnose import diagnose

    with terminal.progress_bar("Weighing the explanations") as progress:
        return diagnose(*arguments, progress=progress, **options)


def show_diagnosis(found: "Diagnosis") -> None:
    from pfcore.worst import worst_first

    terminal.section("What the meters say", *found.summary)
    if not found.fits:
        return
    likely = found.hypotheses[found.hypotheses["in_set"]]
    chances = (100 * likely[["probability"]]).set_axis(["probability_pct"], axis=1)
    terminal.table("The explanations that hold 90 %", chances, most_rows=_MAX_ROWS, digits=1)
    checks = (check for each in likely["check"] for check in each.replace(". ", ".\n").split("\n"))
    terminal.section("To check on site", *list(dict.fromkeys(checks))[:_MAX_CHECKS])
    buses = worst_first(found.buses, found.buses["peak_pct"])
    columns = ["modelled_peak_pct", "peak_pct", "peak_low_pct", "peak_high_pct", "metered"]
    terminal.table("Peak VUF: modelled, and estimated with its spread", buses[columns], most_rows=_MAX_ROWS, digits=2)
    if len(found.held_out):
        terminal.table("R.m.s. error in VUF on the readings that were held out", found.held_out, digits=3)
    terminal.table("What to measure next", found.next_measurements.iloc[:_MAX_MEASUREMENTS], digits=2)
    terminal.section("What this rests on", *found.notes)


def diagnosis_tables(found: "Diagnosis") -> dict[str, Any]:
    """Without a fit there is no calibrated network to use."""
    tables: dict[str, Any] = {"hypotheses.csv": found.hypotheses, "readings.csv": found.readings}
    tables |= {"held_out.csv": found.held_out} if len(found.held_out) else {}
    if not found.fits:
        return tables
    return tables | {
        "estimated_buses.csv": found.buses,
        "estimated_vuf_pct.csv": found.vuf_pct,
        "estimated_spread_pct.csv": found.spread_pct,
        "next_measurements.csv": found.next_measurements,
        "calibrated.toml": found.network,
    }
