"""Loads, generators without a machine, and shunts."""

from typing import Any

from pfcore.io.case import assumptions
from pfcore.io.case.draft import Draft
from pfcore.io.case.lags import Lags
from pfcore.io.case.tables import Case, LoadRow, Power, ShuntRow

_LAWS = {0: "power", 1: "current", 2: "impedance"}
_ROUNDING = 1e-12


def add_loads(draft: Draft) -> None:
    case = draft.case
    unearthed = _unearthed_buses(case) if any(row.connection == "wye" for row in case.loads) else set()
    for row in case.loads:
        kind = "generator" if row.delivers else "load"
        connection = row.connection or "delta"
        if row.bus in unearthed and not any(isinstance(s, tuple) for s in _parts(row)):
            # A balanced star draws no current through earth there, and so is the same as a delta.
            connection = "delta"
        common = {"bus": row.bus, "connection": connection, "in_service": draft.is_on(row.in_service, row.bus)}
        common |= row.fields or {}
        laws = _laws(row)
        if row.negative_mva is not None:
            laws[0][1]["y2_mva"] = row.negative_mva
        for suffix, law in laws:
            name = draft.add(f"{kind}s", row.place, {"name": row.name + suffix, **law, **common})
            if row.connection is None:
                case.assume(assumptions.LOAD_CONNECTION, f"{kind}.{name}")
            if row.is_converter:
                case.assume(assumptions.CONVERTER, f"{kind}.{name}")
            elif row.delivers:
                case.assume(assumptions.INVERTER, f"{kind}.{name}")
            elif row.negative_mva is None and not case.is_three_phase:
                case.assume(assumptions.LOAD_Y2, f"{kind}.{name}")


def _parts(row: LoadRow) -> tuple[Power, Power, Power]:
    """By the exponent of the voltage."""
    return row.power_mva, row.current_mva, row.impedance_mva


def _unearthed_buses(case: Case) -> set[str]:
    """Those that no line or switch joins to anything with a connection to earth."""
    zones = Lags()
    for branch in case.branches:
        if branch.conducts:
            zones.join(branch.from_bus, branch.to_bus)
    earthed = [branch.from_bus for branch in case.branches if branch.y1_s or branch.construction]
    earthed += [each.bus for row in case.transformers for each in row.windings if each.connection in (None, "YN", "ZN")]
    earthed += [row.bus for row in case.machines if row.earthed] + [row.bus for row in case.shunts if row.y0_s]
    earthed += [source["bus"] for _, source in case.records.get("sources", ())]
    roots = {zones.find(bus)[0] for bus in earthed}
    return {bus for bus in case.buses if zones.find(bus)[0] not in roots}


def _laws(row: LoadRow) -> list[tuple[str, dict[str, Any]]]:
    """One element with ZIP shares if there are such, or else one for each part, with a suffix for its name."""
    parts = {exponent: s for exponent, s in enumerate(_parts(row)) if s}
    if len(parts) <= 1:
        return [("", _of_one_law(*next(iter(parts.items()), (0, 0j))))]
    totals = [s for s in (row.impedance_mva, row.current_mva, row.power_mva) if not isinstance(s, tuple)]
    shares = [[s.real for s in totals], [s.imag for s in totals]]
    if len(totals) < 3 or any(abs(sum(each)) < 1e-6 * max(map(abs, each)) for each in shares):
        return [(f" {_LAWS[exponent]}", _of_one_law(exponent, s)) for exponent, s in parts.items()]
    fields = _of_one_law(0, sum(totals))
    for field, each in zip(("p_zip", "q_zip"), shares, strict=True):
        if any(each):
            fields[field] = [share / sum(each) for share in each]
    return [("", fields)]


def _of_one_law(exponent: int, s_mva: Power) -> dict[str, Any]:
    fields: dict[str, Any]
    if isinstance(s_mva, tuple):
        fields = {"p_mw": [s.real for s in s_mva], "q_mvar": [s.imag for s in s_mva]}
    else:
        fields = {"p_mw": s_mva.real, "q_mvar": s_mva.imag}
    return fields | {"p_exponent": exponent, "q_exponent": exponent} if exponent else fields


def add_shunts(draft: Draft) -> None:
    """An earthed star has Y0 = Y1 and a delta Y0 = 0, so any other shunt is one of each."""
    case = draft.case
    for row in case.shunts:
        y0_s = row.y0_s or 0j
        common: dict[str, Any] = {"bus": row.bus, "in_service": draft.is_on(row.in_service, row.bus)}
        kv = draft.kv(row.bus)
        if y0_s and not row.y1_s and y0_s.real >= 0:
            _add_earthing_transformer(draft, row, kv, common["in_service"])
            continue
        for connection, y_s in (("delta", row.y1_s - y0_s), ("wye", y0_s)):
            name = row.name + (" earthed" if connection == "wye" and y0_s != row.y1_s else "")
            own = {"name": name, "connection": connection, **common}
            added = []
            if abs(y_s.imag) > _ROUNDING * abs(row.y1_s):
                kind = "capacitor" if y_s.imag > 0 else "reactor"
                added.append(f"{kind}." + draft.add(f"{kind}s", row.place, own | {"q_mvar": abs(y_s.imag) * kv**2}))
            if abs(y_s.real) > _ROUNDING * abs(row.y1_s):
                own |= {"name": f"{name} conductance", **_of_one_law(2, y_s.real * kv**2)}
                added.append("load." + draft.add("loads", row.place, own))
            if added and row.y0_s is None:
                case.assume(assumptions.SHUNT_CONNECTION, added[0])


def _add_earthing_transformer(draft: Draft, row: ShuntRow, kv: float, in_service: bool) -> None:
    """A path for zero sequence alone, rated at what it would draw at 1 pu."""
    mva = (row.y0_s or 0j) * kv**2
    fields = {"name": f"{row.name} earthing", "in_service": in_service, "rating_mva": abs(mva)}
    zigzag = {"bus": row.bus, "kv": kv, "connection": "zigzag"}
    draft.add("transformers", row.place, fields | {"windings": [zigzag], "zigzag_z0_pct": 100 * abs(mva) / mva})
