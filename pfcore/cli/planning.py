"""`pfcore compensate`, `pfcore transpose`, `pfcore headroom` and `pfcore allocate`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfcore.cli import options, terminal, verdicts
from pfcore.cli.options import MethodName, Status
from pfcore.errors import InputError

if TYPE_CHECKING:
    from pfcore.network import Network
    from pfcore.studies.planning.allocation import Allocation
    from pfcore.studies.planning.compensation import Compensation
    from pfcore.studies.planning.headroom import Headroom
    from pfcore.studies.planning.transposition import Transposition


class DeviceName(StrEnum):
    CAPACITOR = "capacitor"
    SWITCHED_CAPACITOR = "switched-capacitor"
    STATCOM = "statcom"


class ConnectionKind(StrEnum):
    PHASE_TO_PHASE = "phase-to-phase"
    PHASE_TO_EARTH = "phase-to-earth"
    BALANCED_LOAD = "balanced-load"
    GENERATION = "generation"


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


Outages = Annotated[
    list[str] | None,
    typer.Option("--outage", metavar="NAME", help="The limits must hold with this element out; repeat for more."),
]
Firm = Annotated[bool, typer.Option("--firm", help="The limits must hold with each line and transformer out.")]
JudgedBuses = Annotated[
    list[str] | None,
    typer.Option("--bus", metavar="NAME", help="A bus at which the limit must hold; repeat for more. By default all."),
]
Upstream = Annotated[float | None, _option("--upstream-pct", "VUF", "The planning level at the supplies.")]


def compensate(
    network: options.NetworkFile,
    device: Annotated[DeviceName, typer.Option("--device", help="What to install.")] = DeviceName.CAPACITOR,
    site: Annotated[
        list[str] | None,
        typer.Option("--site", metavar="BUS", help="Where it may stand; repeat for more. By default at any bus."),
    ] = None,
    max_sites: Annotated[int | None, _option("--max-sites", "N", "The most sites to use.")] = None,
    max_mva: Annotated[
        float | None, _option("--max-mva", "MVA", "The most at one site. By default 5 % of its short-circuit power.")
    ] = None,
    max_v1_pu: Annotated[float, _option("--max-v1-pu", "PU", "Capacitors may not raise V1 above this.")] = 1.1,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    bus: JudgedBuses = None,
    limit: verdicts.Limits = None,
    outage: Outages = None,
    firm: Firm = False,
    strict: options.Strict = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Size and site the smallest capacitors between phases, or STATCOM, that meet the limits."""
    from pfcore.cli.job import Job
    from pfcore.studies.planning import compensation

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    chosen: dict[str, Any] = {"profile": job.profile(net, profile), "limits": verdicts.limits_from(net, limit)}
    chosen |= {"device": device.value.replace("-", "_"), "sites": site or None, "max_sites": max_sites}
    chosen |= {"max_mva": max_mva, "max_v1_pu": max_v1_pu, "buses": bus or None, "outages": outage or (), "firm": firm}
    with terminal.progress_bar("Sizing") as progress:
        found = compensation.compensate(
            net, progress=progress, **chosen, **options.solver(method, tolerance_pu, controls)
        )
    with terminal.progress_bar("Each site alone") as progress:
        found.by_site = found.each_site(progress)
    if len(serving := found.by_site.dropna(subset="size_mva")):
        terminal.table("Each site alone", serving, digits=3)
    elif found.devices:
        terminal.say("\nNo single site can meet the limits alone.")
    if found.devices:
        title = "The devices" if found.judgement.outcome != "fail" else "Not reachable. The devices that come nearest"
        terminal.table(f"{title}: {found.size_mva:.4g} MVA in all", found.table)
    _show_outcome(found, "With them" if found.devices else "")
    job.result = found.search.conditions.built.intact
    files = {"devices.csv": found.table, "devices_by_site.csv": found.by_site}
    job.save(files | _plan_files(found, "compensated") | _figure("compensation", found, net) if out else {})
    if strict and not found.meets_limit:
        raise typer.Exit(Status.LIMIT_BROKEN)


def transpose(
    network: options.NetworkFile,
    route: Annotated[
        list[str],
        typer.Argument(metavar="LINE...", help="A line, or several that follow each other.", show_default=False),
    ],
    max_structures: Annotated[int, _option("--max-structures", "N", "0, 1 or 2.")] = 2,
    tower_km: Annotated[
        list[str] | None,
        typer.Option(
            "--tower-km",
            metavar="KM",
            help="The only places allowed, along the route, as 12.5,30,41.2; repeat for more. By default anywhere.",
        ),
    ] = None,
    cheapest: Annotated[
        bool, typer.Option("--cheapest", help="Take the cheapest plan that breaks no limit, not the lowest VUF.")
    ] = False,
    structure_cost: Annotated[float, _option("--structure-cost", "COST", "Of one structure, in any unit.")] = 3.0,
    reconnection_cost: Annotated[float, _option("--reconnection-cost", "COST", "Of reconnecting one bus.")] = 1.0,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    bus: JudgedBuses = None,
    limit: verdicts.Limits = None,
    outage: Outages = None,
    firm: Firm = False,
    strict: options.Strict = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Find where one or two transposition structures should stand on a line or a route."""
    from pfcore.cli.job import Job
    from pfcore.studies.planning import transposition

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    limits = verdicts.limits_from(net, limit, strict=strict)
    chosen: dict[str, Any] = {"profile": job.profile(net, profile), "limits": limits, "cheapest": cheapest}
    towers = [_as_number(km, "--tower-km") for text in tower_km or () for km in text.split(",")]
    chosen |= {"max_structures": max_structures, "towers_km": towers or None, "buses": bus or None}
    chosen |= {"structure_cost": structure_cost, "reconnection_cost": reconnection_cost}
    chosen |= {"outages": outage or (), "firm": firm, **options.solver(method, tolerance_pu, controls)}
    with terminal.progress_bar("Searching") as progress:
        found = transposition.transpose(net, route, progress=progress, **chosen)
    shown = found.trade_off.dropna(axis=1, how="all").reset_index(level="reconnected")
    terminal.table("The best plan for each count of structures and of buses reconnected", shown, digits=3)
    terminal.section(
        "The plan", *(f"{k}. {step}" for k, step in enumerate(found.works, 1)) if found.works else ["No change."]
    )
    _show_outcome(found, "With it" if found.works else "")
    job.result = found.search.conditions.built.intact
    files = {"structures.csv": found.structures, "reconnected.csv": found.reconnected}
    files |= {"structures_trade_off.csv": found.trade_off, "vuf_against_position.csv": found.by_position}
    job.save(files | _plan_files(found, "transposed") | _figure("transposition", found, net) if out else {})
    if strict and not found.meets_limit:
        raise typer.Exit(Status.LIMIT_BROKEN)


def headroom(
    network: options.NetworkFile,
    bus: Annotated[
        list[str] | None,
        typer.Option("--bus", metavar="NAME", help="Where to connect; repeat for more. By default each bus in turn."),
    ] = None,
    kind: Annotated[ConnectionKind, typer.Option("--kind", help="What to connect.")] = ConnectionKind.PHASE_TO_PHASE,
    power_factor: Annotated[float, _option("--power-factor", "PF", "Of the new connection.")] = 0.95,
    min_v1_pu: Annotated[float | None, _option("--min-v1-pu", "PU", "Let this lowest voltage bind too.")] = None,
    max_v1_pu: Annotated[float | None, _option("--max-v1-pu", "PU", "Let this highest voltage bind too.")] = None,
    agreed_mva: Annotated[
        float | None, _option("--agreed-mva", "MVA", "Also give the emission limit for a connection of this size.")
    ] = None,
    planning_level_pct: Annotated[
        float | None, _option("--planning-level-pct", "VUF", "For the emission limit.")
    ] = None,
    upstream_pct: Upstream = None,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    judged_bus: Annotated[
        list[str] | None,
        typer.Option(
            "--judged-bus", metavar="NAME", help="Where the limit must hold; repeat for more. By default all."
        ),
    ] = None,
    limit: verdicts.Limits = None,
    outage: Outages = None,
    firm: Firm = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Confirm each size only around the tightest steps of a long profile.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 3 if the network does not pass before any connection.")
    ] = False,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Find what a new connection may draw at each bus, and what binds it. With --agreed-mva, its emission limit too."""
    from pfcore.cli.job import Job
    from pfcore.studies.planning import allocation
    from pfcore.studies.planning import headroom as study

    job, for_emission = Job(out), (agreed_mva, planning_level_pct, upstream_pct)
    if for_emission != (None, None, None) and (None in for_emission or len(bus or ()) != 1):
        raise InputError("an emission limit needs one --bus, --agreed-mva, --planning-level-pct and --upstream-pct")
    net = job.network(network, variant, base=base, profile=profile)
    shared: dict[str, Any] = {"profile": job.profile(net, profile), **options.solver(method, tolerance_pu, controls)}
    chosen: dict[str, Any] = {"limits": verdicts.limits_from(net, limit), "buses": bus or None, "firm": firm}
    chosen |= {"kind": kind.value.replace("-", "_"), "power_factor": power_factor, "outages": outage or ()}
    chosen |= {"min_v1_pu": min_v1_pu, "max_v1_pu": max_v1_pu, "judged_buses": judged_bus or None}
    with terminal.progress_bar("Connecting") as progress:
        found = study.headroom(net, quick=quick, progress=progress, **chosen, **shared)
    _show_headroom(found)
    files = {"headroom.csv": found.table, "headroom_details.csv": found.details}
    if bus and agreed_mva is not None:
        shared |= {"planning_level_pct": planning_level_pct, "upstream_pct": upstream_pct, "buses": judged_bus or None}
        with terminal.progress_bar("Allocating") as progress:
            allocated = allocation.allocate(net, new_mva={bus[0]: agreed_mva}, progress=progress, **shared)
        _show_allocation(allocated, allocated.table.tail(1))
        files |= _allocation_files(allocated, net) if out else {}
    if out and bus and len(found.table) == 1:
        sizes = found.details["mva"]
        for name, connection in sizes.index[sizes.between(0, float("inf"), inclusive="neither")]:
            files[f"connected_{connection}.toml"] = found.connected(name, connection)
    job.result = found.shared.conditions.built.intact
    job.save(files | _figure("headroom", found, net) if out else {})
    if strict and not found.judgement.passed:
        raise typer.Exit(Status.LIMIT_BROKEN)


def allocate(
    network: options.NetworkFile,
    planning_level_pct: Annotated[float, _option("--planning-level-pct", "VUF", "The level to share out.")],
    upstream_pct: Annotated[float, _option("--upstream-pct", "VUF", "The planning level at the supplies.")],
    agreed: Annotated[
        list[str] | None,
        typer.Option(
            "--agreed-mva", metavar="LOAD=MVA", help="An agreed power; repeat for more. By default each peak."
        ),
    ] = None,
    new: Annotated[
        list[str] | None, typer.Option("--new-mva", metavar="BUS=MVA", help="A new connection; repeat for more.")
    ] = None,
    exponent: Annotated[float, _option("--exponent", "NUMBER", "Of the summation law.")] = 1.4,
    floor_pct: Annotated[float, _option("--floor-pct", "VUF", "No limit is below this.")] = 0.2,
    stage1_pct: Annotated[
        float, _option("--stage1-pct", "NUMBER", "The share of the short-circuit power that needs no study.")
    ] = 0.2,
    profile: options.ProfileFile = None,
    base: options.Base = False,
    out: options.Out = None,
    bus: JudgedBuses = None,
    variant: options.Variant = None,
    method: options.Method = MethodName.AUTO,
    tolerance_pu: options.Tolerance = 1e-8,
    controls: options.Controls = True,
) -> None:
    """Share a planning level among the loads as emission limits, in the manner of IEC/TR 61000-3-13."""
    from pfcore.cli.job import Job
    from pfcore.studies.planning import allocation

    job = Job(out)
    net = job.network(network, variant, base=base, profile=profile)
    chosen: dict[str, Any] = {"planning_level_pct": planning_level_pct, "upstream_pct": upstream_pct}
    chosen |= {"agreed_mva": _named_numbers(agreed, "--agreed-mva"), "new_mva": _named_numbers(new, "--new-mva")}
    chosen |= {"exponent": exponent, "floor_pct": floor_pct, "stage1_pct": stage1_pct, "buses": bus or None}
    chosen |= {"profile": job.profile(net, profile), **options.solver(method, tolerance_pu, controls)}
    with terminal.progress_bar("Allocating") as progress:
        found = allocation.allocate(net, progress=progress, **chosen)
    _show_allocation(found, found.table)
    job.save(_allocation_files(found, net) if out else {})


def _as_number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, with a point for its decimals (it has {text!r:.60})") from None


def _named_numbers(texts: list[str] | None, option: str) -> dict[str, float]:
    found = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        if not name or name in found:
            raise InputError(f"{option} takes each name once, as NAME=MVA (it has {text!r:.60})")
        found[name] = _as_number(number, option)
    return found


def _show_outcome(found: "Compensation | Transposition", subject: str) -> None:
    course = f"{subject} the worst VUF goes from {found.before_pct:.3f} % to" if subject else "The worst VUF stays at"
    terminal.say(f"\n{course} {found.after_pct:.3f} %.")
    if found.meets_limit is not None:
        verdicts.show_judgement(found.judgement)
    verdicts.show_notes(found.notes)


def _show_headroom(found: "Headroom") -> None:
    from pfcore.worst import worst_first

    for limit in found.limits:
        verdicts.show_limit(limit)
    details = found.details.dropna(axis=1, how="all").drop(columns=["limit", "worst_vuf_pct"], errors="ignore")
    if len(details) > terminal.MAX_ROWS:
        sizes = found.table.filter(like="_mva").drop(columns="least_mva")
        terminal.table("Headroom, least first", worst_first(sizes, -found.table["least_mva"]), digits=3)
        details = worst_first(details, -details["mva"]).head(5)
    terminal.table("What binds", details.reset_index(level="connection"), digits=3)
    verdicts.show_notes(found.notes)


def _show_allocation(found: "Allocation", loads: Any) -> None:
    from pfcore.worst import worst_first

    terminal.table("Emission limits", loads.drop(columns="without_floor_pct"), digits=3)
    totals = found.buses[["planning_level_pct", "lines_pct", "kue", "total_pct", "scaled_total_pct"]]
    terminal.table(
        "With every load at its limit, highest first", worst_first(totals, "total_pct"), most_rows=5, digits=3
    )
    verdicts.show_notes(found.notes)


def _plan_files(found: "Compensation | Transposition", stem: str) -> dict[str, Any]:
    files = {f"{stem}.toml": found.network, f"{stem}_vuf_pct.csv": found.vuf_pct}
    if found.meets_limit is not None:
        files[f"{stem}_verdict.csv"] = found.judgement.intact.table
    return files | ({f"{stem}_outages.csv": found.judgement.table} if found.judgement.outages else {})


def _allocation_files(found: "Allocation", net: "Network") -> dict[str, Any]:
    return {"emission_limits.csv": found.table, "emission_totals.csv": found.buses, **_figure("allocation", found, net)}


def _figure(name: str, found: Any, net: "Network") -> dict[str, Any]:
    from pfcore.report import planning_figures, style

    return {f"{name}.png": getattr(planning_figures, f"plot_{name}")(found, ax=style.file_axes(net.notes)).figure}
