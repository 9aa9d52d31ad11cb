"""`pfcore study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import causes, options, rephase, solve, terminal, verdicts
from pfcore.cli.options import MethodName, Status

if TYPE_CHECKING:
    from pfcore.studies.study import Study

_MAX_ROWS = 10
# Past this the tables of elements would take longer than the study. `pfcore profile` writes them.
_MAX_CELLS_WITH_ELEMENTS = 200_000


def study(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="The folder for the results. By default NETWORK-results."),
    ] = None,
    bus: options.Buses = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    max_changes: Annotated[
        int | None, typer.Option("--max-changes", metavar="N", help="The most changes in a remedy. By default 5.")
    ] = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    time_zone: options.TimeZone = None,
    sheet: options.Sheet = None,
    allow_gaps: options.AllowGaps = False,
) -> None:
    """Find where the unbalance limit is broken, what causes it and what to change, and write a report."""
    from pfcore.cli.job import Job, table_format
    from pfcore.files import safe_file_name
    from pfcore.report.page import report_html
    from pfcore.report.pictures import pictures_of
    from pfcore.studies import study as studies

    job = Job(out or Path(safe_file_name(f"{network.stem}-results")))
    net = job.network(network, variant, base=base, profile=profile)
    steps = job.profile(net, profile, table_format(decimal, date_order, time_zone, sheet, allow_gaps))
    chosen: dict[str, Any] = {
        "max_changes": max_changes,
        "buses": bus or None,
        "limits": verdicts.limits_from(net, limit, strict=strict),
    }
    with terminal.progress_bar("Studying") as progress:
        found = studies.study(
            net, profile=steps, progress=progress, **chosen, **options.solver(method, tolerance_pu, controls)
        )
    job.result = found.result
    pictures = pictures_of(found)
    files = {"report.html": report_html(found, pictures, job.inputs, job.warnings, job.title), **_tables(found)}
    if found.result_after is not None:
        files["rephased.toml"] = found.result_after.network
    job.save(files | {f"{name}.png": picture.png for name, picture in pictures.items()}, headline="report.html")
    _show(found)
    if getattr(found.result, "failed", None):
        raise typer.Exit(Status.NO_SOLUTION)
    if strict and not found.verdict:
        raise typer.Exit(Status.LIMIT_BROKEN)


def _show(found: "Study") -> None:
    from pfcore.report.findings import findings_of

    findings = findings_of(found)
    terminal.say()
    terminal.paragraph(findings.headline)
    if findings.problem:
        terminal.paragraph(" ".join(findings.problem))
    if found.verdict is None and found.attribution is not None:
        terminal.say("To judge it, give a limit: --limit 2, or --limit en-50160.")
    if found.verdict is not None:
        verdicts.show_verdict(found.verdict, most_rows=_MAX_ROWS)
    if found.attribution is not None:
        terminal.section("Causes", findings.cause)
        causes.show_ranking(found.attribution, found.attribution._worst_bus, _MAX_ROWS)
    if len(alone := found.standalone._worst_first()):
        title = "Each line alone, at its highest loading in the network"
        terminal.table(title, alone[["loading_pct", "vuf_pct"]], most_rows=5, digits=3)
    terminal.section("Cautions", findings.cautions)
    numbered = [f"{number}. {change}" for number, change in enumerate(findings.changes, 1)]
    terminal.section("Remedy", findings.remedy, *numbered, findings.outcome)


def _tables(found: "Study") -> dict[str, Any]:
    from pfcore.results.solution import Solution

    result = found.result
    if isinstance(result, Solution):
        tables = solve.solution_tables(result)
    else:
        tables = solve.profile_tables(result, of_elements=result.vuf_pct.size <= _MAX_CELLS_WITH_ELEMENTS)
    tables |= {"standalone_vuf_pct.csv": found.standalone.vuf_pct, "standalone.csv": found.standalone.operating}
    tables |= verdicts.verdict_tables(found.verdict) | verdicts.verdict_tables(found.verdict_after, "verdict_after")
    if found.attribution is not None:
        tables |= causes.attribution_tables(found.attribution, found.history)
    if found.rephasing is not None:
        tables |= rephase.rephasing_tables(found.rephasing) | {"before_and_after.csv": found._before_and_after}
    return tables
