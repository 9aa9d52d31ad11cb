"""`pfcore solve` and `pfcore profile`."""

import importlib.util
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal, verdicts
from pfcore.cli.options import MethodName, Status
from pfcore.errors import ConvergenceError, InputError, counted

if TYPE_CHECKING:
    from pfcore.results.profile_solution import ProfileSolution
    from pfcore.results.solution import Solution

# Past this a table by step is of no use in a spreadsheet, and takes minutes to write.
_MAX_CELLS = 20_000_000


def solve(
    network: options.NetworkFile,
    out: options.Out = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Solve the network at its base values."""
    from pfcore import powerflow
    from pfcore.cli.job import Job
    from pfcore.elements.kinds import KINDS
    from pfcore.worst import worst_first

    job = Job(out)
    net = job.network(network, variant)
    limits = verdicts.limits_from(net, limit, strict=strict)
    solution = job.result = powerflow.solve(net, **options.solver(method, tolerance_pu, controls))
    terminal.say(
        f"\nSolved at the base values by method {solution.method}, in {counted(solution.iterations, 'iteration')}, "
        f"to {solution.error_pu:.0e} pu. Losses are {solution.loss_mw:.4f} MW."
    )
    buses = solution.buses[["kv", "v1_pu", "angle_deg", "vuf_pct", "va_pu", "vb_pu", "vc_pu"]]
    terminal.table("Buses, most unbalanced first", worst_first(buses, "vuf_pct"))
    for field, kind in KINDS.items():
        if kind.traits.summary and getattr(solution.network, field):
            terminal.table(f"Delivered by {field}", getattr(solution, field)[kind.traits.summary.split()])
    if solution.network.lines:
        lines = solution.lines.sort_values(["loading_pct", "current_a"], ascending=False, kind="stable")
        terminal.table(
            "Lines, most loaded first",
            lines[["p_from_mw", "q_from_mvar", "current_a", "loading_pct"]],
            most_rows=10,
            digits=2,
        )
    if solution.network.tap_regulators:
        terminal.table("Taps", solution.tap_regulators, digits=5)
    verdict = verdicts.judge(solution, limits)
    job.save(solution_tables(solution) | verdicts.verdict_tables(verdict) if out else {})
    if strict and not verdict:
        raise typer.Exit(Status.LIMIT_BROKEN)


def profile(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    out: options.Out = None,
    bus: options.Buses = None,
    limit: verdicts.Limits = None,
    strict: options.Strict = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
    threads: options.Threads = None,
    parquet: Annotated[
        bool, typer.Option("--parquet", help="Write the tables by step as Parquet, which is quicker and smaller.")
    ] = False,
) -> None:
    """Solve each step of a profile. If any has no solution, the rest are kept and the exit status is 1."""
    from pfcore import powerflow
    from pfcore.cli.job import Job
    from pfcore.tables.steps import step_words

    if parquet and out is None:
        raise InputError("--parquet needs --out")
    if parquet and not importlib.util.find_spec("pyarrow"):
        raise InputError('--parquet needs pyarrow. Install it with: python -m pip install "pfcore[parquet]"')
    job = Job(out)
    net = job.network(network, variant)
    steps = job.profile(net, profile)
    if steps is None:
        raise InputError("the network has no profile of its own. Give one with --profile")
    limits = verdicts.limits_from(net, limit, strict=strict)
    with terminal.progress_bar("Solving") as progress:
        solver = options.solver(method, tolerance_pu, controls)
        result = powerflow.solve_profile(net, steps, buses=bus or None, threads=threads, progress=progress, **solver)
    terminal.say(f"\nSolved {len(result.profile) - len(result.failed)} of {counted(len(result.profile), 'step')}.")
    if len(extremes := result.extremes()):
        terminal.table("Buses, most unbalanced first", extremes)
    job.result = result
    verdict = verdicts.judge(result, limits)
    tables = profile_tables(result) if out else {}
    if parquet:
        tables = {f"{name.removesuffix('.csv')}.parquet": table for name, table in tables.items()}
    job.save(tables | verdicts.verdict_tables(verdict) if out else {})
    if result.failed:
        try:
            result.at(result.failed[0])
        except ConvergenceError as error:
            terminal.complain(f"error: at {step_words(steps.index, result.failed[0])}, {error}")
        raise typer.Exit(Status.NO_SOLUTION)
    if strict and not verdict:
        raise typer.Exit(Status.LIMIT_BROKEN)


def solution_tables(solution: "Solution") -> dict[str, Any]:
    from pfcore.elements.kinds import TABLE_FIELDS

    fields = ["buses", "nodes", "currents", *(field for field in TABLE_FIELDS if getattr(solution.network, field))]
    return {f"{field}.csv": getattr(solution, field) for field in fields}


def profile_tables(result: "ProfileSolution", *, of_elements: bool = True) -> dict[str, Any]:
    """Each has a row for each step."""
    import pandas as pd

    from pfcore.elements.kinds import KINDS

    steps, net = len(result.profile), result.network
    tables = {"vuf_pct.csv": result.vuf_pct, "v1_pu.csv": result.v1_pu}
    if len(result.failed) == steps or not of_elements:
        return tables
    wanted = {}
    by_step = {field: kind.traits.by_step.split() for field, kind in KINDS.items() if kind.traits.by_step}
    if net.capacitor_controls:
        by_step["capacitors"] = ["steps_on"]
    for field, columns in by_step.items():
        if (cells := steps * len(getattr(net, field))) > _MAX_CELLS:
            terminal.say(f"The table of {field} by step would have {cells:,} cells, and is left out.")
        elif cells:
            wanted[field] = columns
    result.gather(wanted, losses=True)
    tables["steps.csv"] = pd.concat([result.error_pu.notna().rename("solved"), result.error_pu, result.loss_mw], axis=1)
    return tables | {f"{field}_{name}.csv": getattr(result, field)[name] for field in wanted for name in wanted[field]}
