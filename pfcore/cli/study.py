"""`pfcore study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import causes, diagnose, options, rephase, solve, study_text, terminal, verdicts, what_ifs
from pfcore.cli.options import MethodName, Status
from pfcore.errors import InputError, PfcoreError, counted, warn
from pfcore.lazy import importing_for_good

if TYPE_CHECKING:
    from pfcore.cli.job import Job
    from pfcore.network import Network
    from pfcore.studies.planning.headroom import Headroom
    from pfcore.studies.study import Study, StudyRun

# A shorter study is over in a few seconds.
_MIN_WORK_FOR_A_FIRST_REPORT = 10_000_000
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
        int | None,
        typer.Option(
            "--max-changes",
            metavar="N",
            help="The most changes of phasing in a plan. By default 5; 0 searches for no cure.",
        ),
    ] = None,
    firm: Annotated[
        bool, typer.Option("--firm", help="Plans must hold in outages too, and --strict counts the outages.")
    ] = False,
    outage: Annotated[
        list[str] | None,
        typer.Option(
            "--outage",
            metavar="NAME",
            help="An outage to study; repeat for more. By default each line and transformer.",
        ),
    ] = None,
    no_outages: Annotated[bool, typer.Option("--no-outages", help="Study the intact network alone.")] = False,
    towers: what_ifs.Towers = False,
    cost: Annotated[
        list[str] | None,
        typer.Option(
            "--cost", metavar="KIND=PRICE", help="Such as structures=80, in place of the network's; repeat for more."
        ),
    ] = None,
    headroom: Annotated[
        list[str] | None,
        typer.Option("--headroom", metavar="BUS", help="Add what a new connection may draw there; repeat for more."),
    ] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also save the tables as one workbook, tables.xlsx.")] = False,
    measurements: Annotated[
        Path | None,
        typer.Option(
            "--measurements", metavar="FILE", help="Meters' readings: each option is also tried on what they show."
        ),
    ] = None,
    vt_class: diagnose.VtClass = 0.5,
    threads: options.Threads = None,
    scheduler: what_ifs.Scheduler = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Find where the unbalance limit is broken, what causes it and which cure is cheapest, and write a report."""
    with importing_for_good():
        from pfcore.cli.job import Job
        from pfcore.files import safe_file_name
        from pfcore.powerflow import bus_numbers
        from pfcore.studies.study import StudyRun
        from pfcore.studies.what_ifs.executors import scheduler_client

    if no_outages and (outage or towers or firm):
        raise InputError("--no-outages cannot go with --outage, --towers or --firm")
    job = Job(out or Path(safe_file_name(f"{network.stem}-results")))
    net = job.network(network, variant, base=base, profile=profile)
    steps = job.profile(net, profile)
    bus_numbers(net, headroom or ())  # A slip in a name is better found before the study than after it.
    solver, diagnosis = options.solver(method, tolerance_pu, controls), None
    if measurements:
        measured = job.measurements(measurements, net)
        diagnosis = diagnose.diagnosed(net, measured, profile=steps if profile else None, vt_class=vt_class, **solver)
        terminal.section("What the meters say", *diagnosis.summary)
    with scheduler_client(scheduler) as client:
        run = StudyRun(
            net,
            max_changes=max_changes,
            profile=steps,
            buses=bus or None,
            limits=verdicts.limits_from(net, limit, strict=strict),
            firm=firm,
            outages=() if no_outages else outage or None,
            towers=towers,
            costs=_costs(net, cost),
            executor=client,
            threads=threads,
            solver=solver,
            measurements=diagnosis,
        )
        found = _followed(run, job)
    study_text.show_cures(found)
    tables = _tables(found)
    room = _headroom(found, headroom, options.solver(method, tolerance_pu, controls)) if headroom else None
    if room is not None:
        tables["headroom.csv"] = room.table
    if xlsx:
        from pfcore.report.workbook import tables_workbook

        tables["tables.xlsx"] = tables_workbook(tables)
    job.save(_report(found, job, headroom=room) | tables, headline="report.html")
    if getattr(found.result, "failed", None):
        raise typer.Exit(Status.NO_SOLUTION)
    if strict and not found.judgement.passed:
        raise typer.Exit(Status.LIMIT_BROKEN)


def _costs(net: "Network", texts: list[str] | None) -> dict[str, Any] | None:
    """The network's own, with these in their place."""
    if not texts:
        return None
    costs: dict[str, Any] = dict(net.costs.given_fields()) if net.costs else {}
    for text in texts:
        kind, has_price, price = (part.strip() for part in text.partition("="))
        try:
            costs[kind] = price if has_price and kind == "currency" else float(price)
        except ValueError:
            raise InputError(f"--cost takes a kind and a number, such as structures=80 (it is {text!r:.60})") from None
    return costs


def _followed(run: "StudyRun", job: "Job") -> "Study":
    """Show each part as soon as it is known. Ctrl-C, or an error part of the way, keeps what is done."""
    from pfcore.studies.stages import Meter

    show: Any = None
    stages, found = run.stages(Meter(lambda label, done: show(int(100 * done), 100, label))), None
    try:
        while found is None or found.unfinished:
            with terminal.progress_bar("Studying") as show:
                before, found = found, next(stages)
            job.result = found.result
            if before is None:
                study_text.show_verdict(found)
                if run.work > _MIN_WORK_FOR_A_FIRST_REPORT:
                    job.save_so_far(
                        _report(found, job, with_pictures=False) | verdicts.verdict_tables(found.verdict),
                        "A first report",
                    )
            elif "causes" in before.unfinished:
                study_text.show_causes(found)
            elif "outages" in before.unfinished:
                study_text.show_outages(found)
    except (KeyboardInterrupt, PfcoreError, MemoryError):
        if found is not None:
            stages.close()
            terminal.say(
                f"\nStopped before the {' and the '.join(found.unfinished)} were finished. Saving what is done."
            )
            files = _report(found, job) | _tables(found)
            if (some := run.outages_so_far()) is not None:
                files["outages_so_far.csv"] = some.table
                terminal.say(f"The {counted(len(some.table), 'outage')} solved so far: outages_so_far.csv")
            job.save_so_far(files, "What was done")
        raise
    return found


def _headroom(found: "Study", buses: list[str], solver: dict[str, Any]) -> "Headroom | None":
    """A network in breach has none, so it is then for the cheapest cure."""
    from pfcore.report.summary import limits_of
    from pfcore.studies.planning.headroom import headroom

    cure = None if found.judgement.passed else found.recommended
    net = found.network if cure is None else found.option(cure).network
    profile = getattr(found.result, "profile", None)
    chosen: dict[str, Any] = {"limits": limits_of(found) or None, "judged_buses": found.kept_buses, **solver}
    try:
        with terminal.progress_bar("Finding the headroom") as progress:
            room = headroom(net, buses=buses, profile=profile, firm=found.judgement.firm, progress=progress, **chosen)
    except PfcoreError as error:
        warn(f"the headroom could not be found: {error}")
        return None
    title = "Headroom for a load between two phases" + (f", with option {cure}" if cure is not None else "")
    terminal.table(title, room.table.filter(like="_mva"), digits=2)
    return room


def _report(
    found: "Study", job: "Job", *, with_pictures: bool = True, headroom: "Headroom | None" = None
) -> dict[str, Any]:
    with importing_for_good():
        from pfcore.report.assumptions import checksums
        from pfcore.report.page import report_html
        from pfcore.report.pictures import pictures_of

    terminal.doing("Drawing the report")
    pictures = pictures_of(found) if with_pictures else {}
    job.checksums = job.checksums or checksums(found, job.inputs)
    page = report_html(
        found, pictures, job.inputs, job.warnings, job.title, headroom=headroom, known_checksums=job.checksums
    )
    files: dict[str, Any] = {"report.html": page}
    return files | {f"{name}.png": picture.png for name, picture in pictures.items()}


def _tables(found: "Study") -> dict[str, Any]:
    from pfcore.results.solution import Solution

    terminal.doing("Writing the tables")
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
        tables |= rephase.rephasing_tables(found.rephasing) | {"before_and_after.csv": found.before_and_after}
    if found.result_after is not None:
        tables["rephased.toml"] = found.result_after.network
    if found.critical is not None:
        tables |= causes.critical_tables(found.critical)
    if found.outages is not None:
        tables |= what_ifs.outage_tables(found.outages)
    if found.diagnosis is not None:
        tables |= diagnose.diagnosis_tables(found.diagnosis)
    if found.chances is not None:
        tables["chances.csv"] = found.chances
    if found.phasing is not None:
        tables |= {"phasing_range.csv": found.phasing.vuf_pct, "survey.csv": found.phasing.lines}
    return tables | _option_tables(found)


def _option_tables(found: "Study") -> dict[str, Any]:
    import pandas as pd

    from pfcore.cli.job import OneOfSeveral

    tables: dict[str, Any] = {"uncured.csv": found.uncured} if len(found.uncured) else {}
    if not (each := {row: found.option(row) for row in found.options.index}):
        return tables

    def stacked(frames: dict[int, Any]) -> Any:
        return pd.concat(frames, names=["option"])

    tables["options.csv"] = found.options
    tables["option_changes.csv"] = stacked({row: option.changes for row, option in each.items()})
    tables["option_vuf_pct.csv"] = pd.DataFrame({row: option.vuf_pct for row, option in each.items()}).T.rename_axis(
        "option"
    )
    if found.outages is not None:
        tables["option_outages.csv"] = stacked({row: option.outages for row, option in each.items()})
    return tables | {f"option_{row}.toml": OneOfSeveral(option.network, "options") for row, option in each.items()}
