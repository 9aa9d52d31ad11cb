"""The solution that a file stores: how closely the import reproduces it, and what its converters draw."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pfcore.errors import PfcoreError, without_warnings
from pfcore.io.case.lags import Lags
from pfcore.io.case.tables import Case, Power, TransformerRow, star_legs
from pfcore.network import Network

MAX_SOLVED_BUSES = 3000
"""A larger case is not solved as it is read. The stored voltages are put into its power balance instead."""

# Rounding the stored voltages leaves mismatches of a few MW across short branches.
_SOLVED_MW = 10.0
_CLOSE_PU, _CLOSE_DEG = 0.001, 0.1
_CAUSES = " It may have been edited since, or solved with other settings, such as other reactive limits."


def settle_converters(case: Case) -> None:
    """Make each converter a load that draws what the stored solution leaves over at its bus."""
    if not case.converters:
        return
    surplus, joined = _surplus_mva(case)
    sharing = defaultdict(list)
    for row in case.converters:
        sharing[joined.find(row.bus)[0]].append(row)
    free = {joined.find(machine.bus)[0] for machine in case.machines if machine.mode == "slack"} | sharing.keys()
    elsewhere_mw = max((abs(mva.real) for bus, mva in surplus.items() if bus not in free), default=0.0)
    is_sound = case.is_solved and elsewhere_mw <= _SOLVED_MW
    for bus, rows in sharing.items():
        rest_mva = surplus[bus] - sum(_total(row.power_mva) for row in rows)
        unknown = [row for row in rows if not row.power_mva]
        for row in unknown or rows:
            if is_sound:
                row.power_mva = _total(row.power_mva) + rest_mva / len(unknown or rows)
            elif unknown:
                case.refuse(row.place, f'"{row.name}" can be imported only as its stored P and Q. Save a solved case')
    for row in case.converters:
        row.is_converter = True
    case.loads += case.converters


def _surplus_mva(case: Case) -> tuple[dict[str, complex], Lags]:
    """At the stored voltages, the positive-sequence power that reaches each bus and is not drawn there.

    Buses that switches join count as one, the first of their set.
    """
    kv = {name: cmath.rect((bus.v_pu or 0.0) * bus.kv, math.radians(bus.angle_deg)) for name, bus in case.buses.items()}
    dead = {name for name, bus in case.buses.items() if not bus.in_service}
    surplus = dict.fromkeys(kv, 0j)
    for line in case.branches:
        if line.conducts and line.z1_ohm and line.from_bus not in dead and line.to_bus not in dead:
            near, far = kv[line.from_bus], kv[line.to_bus]
            through = (near - far) / line.z1_ohm
            surplus[line.from_bus] -= near * (through + near * line.y1_s / 2).conjugate()
            surplus[line.to_bus] -= far * (far * line.y1_s / 2 - through).conjugate()
    for transformer in case.transformers:
        if transformer.in_service:
            _through_transformer(transformer, kv, dead, surplus)
    for shunt in case.shunts:
        surplus[shunt.bus] -= shunt.in_service * abs(kv[shunt.bus]) ** 2 * shunt.y1_s.conjugate()
    for load in case.loads:
        v_pu = case.buses[load.bus].v_pu or 0.0
        drawn = _total(load.power_mva) + (_total(load.current_mva) + _total(load.impedance_mva) * v_pu) * v_pu
        surplus[load.bus] -= load.in_service * (-drawn if load.delivers else drawn)
    for machine in case.machines:
        surplus[machine.bus] += machine.in_service * complex(machine.p_mw, machine.q_mvar)
    joined = case.switched_together()
    for bus in dead:
        surplus[bus] = 0j
    for bus in joined.followers():
        mva = surplus.pop(bus)
        surplus[joined.find(bus)[0]] += mva
    return surplus, joined


def _total(s_mva: Power) -> complex:
    return sum(s_mva) if isinstance(s_mva, tuple) else s_mva


def _through_transformer(
    row: TransformerRow, kv: Mapping[str, complex], dead: set[str], surplus: dict[str, complex]
) -> None:
    ends = [
        (each.bus, kv[each.bus] / cmath.rect(each.kv * each.tap_pu, -math.radians(each.lag_deg)), 1 / (leg or 1e-9j))
        for each, leg in zip(row.windings, star_legs(row.z_pu), strict=True)
        if each.closed and each.bus not in dead
    ]
    if total := sum(y for *_, y in ends):
        star = sum(v * y for _, v, y in ends) / total
        for bus, v, y in ends:
            surplus[bus] -= row.base_mva * v * ((v - star) * y).conjugate()
        surplus[ends[0][0]] -= row.base_mva * abs(ends[0][1]) ** 2 * row.core_pu.conjugate()


def balance_note(case: Case) -> str:
    """For a case that is too large to solve as it is read. What machines balance does not count."""
    surplus, joined = _surplus_mva(case)
    for machine in case.machines:
        if machine.in_service and machine.mode != "pq":
            bus = joined.find(machine.bus)[0]
            surplus[bus] = 0j if machine.mode == "slack" else complex(surplus[bus].real)
    worst = max(surplus, key=lambda name: abs(surplus[name]))
    return (
        f"The file's stored solution satisfies the imported data to {abs(surplus[worst]):.2g} MVA, the largest "
        f'mismatch being at bus "{worst}". (A case of over {MAX_SOLVED_BUSES:,} buses is not solved as it is read.)'
    )


def comparison_note(case: Case, net: Network, added_lag_deg: Mapping[str, float]) -> str:
    """Solve the network, and compare. `added_lag_deg` is what vector groups have added to each bus's angle."""
    from pfcore.powerflow import solve

    try:
        with without_warnings(), np.errstate(all="ignore"):
            solution = solve(net, controls=False)
    except PfcoreError as error:
        return f"The file's stored solution is not reproduced, because the network could not be solved: {error}"
    rows = [bus for bus in case.buses.values() if bus.in_service]
    if phased := [(bus.name, bus.phase_v_pu) for bus in rows if bus.phase_v_pu]:
        ours = solution.nodes.set_index(["bus", "node"])["v_pu"].to_dict()
        off_pu = {
            name: max(abs(ours.get((name, node), 0.0) - v_pu) for node, v_pu in enumerate(stored, 1))
            for name, stored in phased
        }
        return _worded("three-phase solution", off_pu, {})
    v_pu, angle_deg = (solution.buses[column].dropna().to_dict() for column in ("v1_pu", "angle_deg"))
    rows = [bus for bus in rows if bus.v_pu and v_pu.get(bus.name)]
    off_pu = {bus.name: abs(v_pu[bus.name] - bus.v_pu) for bus in rows}
    off_deg = {
        bus.name: abs((angle_deg[bus.name] + added_lag_deg[bus.name] - bus.angle_deg + 180) % 360 - 180) for bus in rows
    }
    return _worded("solution", off_pu, off_deg)


def _worded(what: str, off_pu: dict[str, float], off_deg: dict[str, float]) -> str:
    if not off_pu:
        return f"The file's stored {what} has no bus that is supplied here."
    sizes, is_close = [], True
    for off, unit, close in ((off_pu, "pu", _CLOSE_PU), (off_deg, "degrees", _CLOSE_DEG)):
        if off:
            bus = max(off, key=off.__getitem__)
            sizes.append(f'{off[bus]:.2g} {unit} (at bus "{bus}")')
            is_close &= off[bus] <= close
    if is_close:
        return f"The file's stored {what} is reproduced to {' and '.join(sizes)}."
    return f"The file's stored {what} is reproduced only to {' and '.join(sizes)}.{_CAUSES}"
