"""Machines: which hold a voltage, which is the slack, and their negative- and zero-sequence impedances."""

import math
from collections import Counter, defaultdict
from typing import Any

from pfcore.io.case import assumptions
from pfcore.io.case.draft import Draft
from pfcore.io.case.lags import Lags
from pfcore.io.case.tables import Case, MachineRow

_NO_LIMIT = 9000.0
_UNKNOWN_RATING_MVA = 100.0
# For a machine without limits that shares a bus with one that has them.
_WIDE_MVAR = 1e5


def add_machines(draft: Draft, lags: Lags, *, reactive_limits: bool) -> dict[str, int]:
    """Returns, for each island, the lag of its first slack, whose angle stays the file's."""
    case = draft.case
    for row in case.machines:
        row.in_service = draft.is_on(row.in_service, row.bus)
        if not (row.rating_mva or row.z2_ohm or row.subtransient_ohm or row.is_inverter):
            case.assume(assumptions.RATING, f"machine.{row.name}")
        row.rating_mva = _rating_mva(row)
        if not reactive_limits:
            row.q_min_mvar, row.q_max_mvar = -math.inf, math.inf
    running = [row for row in case.machines if row.in_service]
    _choose_slacks(case, running, lags)
    _share_buses(case, running)
    reference: dict[str, int] = {}
    for row in case.machines:
        if row.mode == "slack":
            island, lag = lags.find(row.bus)
            row.angle_deg -= 30 * (lag - (reference.setdefault(island, lag) if row.in_service else lag))
        with case.at(row.place):
            _add_machine(draft, row)
    return reference


def _choose_slacks(case: Case, running: list[MachineRow], lags: Lags) -> None:
    supplied = {lags.find(row.bus)[0] for row in running if row.mode == "slack"}
    supplied |= {lags.find(each["bus"])[0] for _, each in case.records.get("sources", ()) if each["in_service"]}
    # The largest, but in a stored solution the slack's angle is usually 0.
    for row in sorted(
        running, key=lambda row: (row.mode == "pq", case.buses[row.bus].angle_deg != 0, -_rating_mva(row))
    ):
        island = lags.find(row.bus)[0]
        if island not in supplied and (row.mode == "pv" or not (supplied or row.is_inverter)):
            supplied.add(island)
            bus = case.buses[row.bus]
            row.mode, row.angle_deg, row.is_inverter = "slack", bus.angle_deg, False
            case.assume(assumptions.SLACK, f"machine.{row.name}")


def _share_buses(case: Case, running: list[MachineRow]) -> None:
    """Machines at one bus, or at buses that switches join, must agree on its voltage."""
    joined = case.switched_together()
    groups = defaultdict(list)
    for row in running:
        if row.mode == "pv" and row.q_min_mvar >= row.q_max_mvar:
            row.mode, row.q_mvar = "pq", row.q_max_mvar
        if row.mode != "pq":
            groups[joined.find(row.bus)[0]].append(row)
    _settle_remote_regulation(case, groups, joined)
    for group in (group for group in groups.values() if len(group) > 1):
        slack = next((row for row in group if row.mode == "slack"), None)
        has_machine = not all(row.is_inverter for row in group)
        has_limits = any(math.isfinite(limit) for row in group for limit in (row.q_min_mvar, row.q_max_mvar))
        for row in group:
            if row.v_pu != group[-1].v_pu:
                row.v_pu = group[-1].v_pu
                case.assume(assumptions.SET_POINT, f"machine.{row.name}")
            if row is not slack and (slack or (row.is_inverter and has_machine)):
                row.mode = "pq"
            elif has_limits:
                row.q_min_mvar, row.q_max_mvar = max(row.q_min_mvar, -_WIDE_MVAR), min(row.q_max_mvar, _WIDE_MVAR)


def _settle_remote_regulation(case: Case, groups: dict[str, list[MachineRow]], joined: Lags) -> None:
    """A station holds another bus only if it alone does. Otherwise it holds its own, at the stored voltage."""
    targets = {
        station: {joined.find(row.regulated_bus or row.bus)[0] for row in group} for station, group in groups.items()
    }
    claims = Counter(target for each in targets.values() for target in each)
    for station, group in groups.items():
        target = min(targets[station])
        is_sole = (
            len(targets[station]) == claims[target] == 1 and target not in groups and case.buses[target].in_service
        )
        is_held = is_sole and all(row.mode == "pv" and not row.is_inverter for row in group)
        for row in group:
            if not is_held and row.regulated_bus and joined.find(row.regulated_bus)[0] != station:
                row.v_pu = case.buses[row.bus].v_pu or row.v_pu
                case.assume(assumptions.REMOTE, f"machine.{row.name}")
            row.regulated_bus = target if is_held else None


def _rating_mva(row: MachineRow) -> float:
    if row.rating_mva:
        return row.rating_mva
    sizes = (row.p_max_mw / assumptions.POWER_FACTOR, row.q_max_mvar, -row.q_min_mvar)
    known = max(math.hypot(row.p_mw, row.q_mvar), *(size if size < _NO_LIMIT else 0.0 for size in sizes))
    return known or _UNKNOWN_RATING_MVA


def _add_machine(draft: Draft, row: MachineRow) -> None:
    case = draft.case
    fields: dict[str, Any] = {"name": row.name, "bus": row.bus, "in_service": row.in_service}
    if row.mode == "slack":
        fields |= {"v_pu": row.v_pu, "angle_deg": row.angle_deg}
    elif row.mode == "pq" or row.q_min_mvar > row.q_max_mvar or (row.v_pu <= 0 and not row.in_service):
        row.mode = "pq"
        fields |= {"p_mw": row.p_mw, "q_mvar": row.q_mvar}
    else:
        limits = {"q_min_mvar": row.q_min_mvar, "q_max_mvar": row.q_max_mvar}
        fields |= {"p_mw": row.p_mw, "v_pu": row.v_pu} | {k: mvar for k, mvar in limits.items() if math.isfinite(mvar)}
    if row.mode == "pv" and row.regulated_bus and not row.is_inverter:
        fields["regulated_bus"] = row.regulated_bus
    if row.is_inverter and row.z2_ohm is None and row.mode != "slack":
        name = draft.add("generators", row.place, fields | {"connection": "delta"})
        case.assume(assumptions.INVERTER, f"generator.{name}")
        return
    reference = f"machine.{draft.add('machines', row.place, fields)}"
    z2_ohm = row.z2_ohm or row.subtransient_ohm
    if not z2_ohm:
        z2_ohm = 1j * assumptions.X2_PU * case.buses[row.bus].kv ** 2 / _rating_mva(row)
        case.assume(assumptions.MACHINE_Z2, reference)
    elif not row.z2_ohm:
        case.assume(assumptions.SUBTRANSIENT_Z2, reference)
    fields |= {"mode": row.mode, "z2_ohm": z2_ohm + row.step_up_ohm}
    if row.step_up_ohm:
        # The step-up's delta keeps the machine's own zero sequence out.
        fields["z0_ohm"] = row.step_up_ohm
    elif not row.earthed:
        fields["earthed"] = False
    else:
        fields["z0_ohm"] = row.z0_ohm or assumptions.Z0_OVER_Z2 * z2_ohm
        if not row.z0_ohm:
            case.assume(assumptions.MACHINE_Z0, reference)
