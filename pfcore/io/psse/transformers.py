"""The transformer records of a PSS/E case. CW, CZ and CM give the units of ratios, impedances and the core."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from pfcore.errors import InputError
from pfcore.io.case import assumptions
from pfcore.io.case.per_unit import rating_or_none
from pfcore.io.case.tables import BusRow, TransformerRow, WindingRow, from_magnitude, pairs_of, star_legs
from pfcore.io.psse.index import Index
from pfcore.io.psse.raw import Sections
from pfcore.io.psse.records import Record

_OPEN_WINDING = {2: 2, 3: 3, 4: 1}
"""By STAT."""
_PHASE_SHIFTING = (3, 5)
_WINDING = r"(yn|zn|y|z|d|a)(1[01]|\d)?"

Tables = dict[int, list[tuple[float, complex]]]


def add_transformers(sections: Sections, index: Index) -> None:
    tables: Tables = defaultdict(list)
    for record in sections["impcor"]:
        with index.case.at(record.place):
            if factor := record.pair("refact", "imfact"):
                tables[record.whole("itable")].append((record.number("tap"), factor))
    unknown_kv = {reference.partition(".")[2] for reference in index.case.assumed.get(assumptions.BUS_KV, ())}
    for record in sections["transformer"]:
        with index.case.at(record.place):
            _add_transformer(record, index, tables, unknown_kv)


def _add_transformer(record: Record, index: Index, tables: Tables, unknown_kv: set[str]) -> None:
    fields = ("ibus", "jbus", "kbus")[: 3 if record.whole("kbus", 0) else 2]
    key = (*map(record.bus, fields), record.id("ckt"))
    buses = [index.bus(record, field) for field in fields]
    status = record.whole("stat", 1, among=range(5 if len(buses) == 3 else 2))
    windings = [_winding(record, k, bus, bus.name not in unknown_kv) for k, bus in enumerate(buses, 1)]
    if status in _OPEN_WINDING:
        windings[_OPEN_WINDING[status] - 1].closed = False
    # PSS/E's pairs are 1-2, 2-3, 3-1.
    z_pu = [_leakage_pu(record, pair, index.base_mva) for pair in ("1_2", "3_1", "2_3")[: 3 if len(buses) == 3 else 1]]
    factors = [_correction(record, k, winding, tables) for k, winding in enumerate(windings, 1)]
    if len(buses) == 2:
        z_pu = [z_pu[0] * factors[0]]
    elif record.whole("zcod", 0):
        z_pu = [z_pu[0] * factors[0], z_pu[1] * factors[2], z_pu[2] * factors[1]]
    elif factors != [1, 1, 1]:
        z_pu = pairs_of([leg * factor for leg, factor in zip(star_legs(z_pu), factors, strict=True)])
    name = index.case.branch_name(record.text("name"), *key)
    row = TransformerRow(name, record.place, windings, index.base_mva, z_pu)
    row.in_service, row.core_pu = status != 0, _core_pu(record, windings[0], buses[0], index.base_mva)
    if len(buses) == 2:
        row.in_service &= all(bus.in_service for bus in buses)
    _apply_vector_group(record.text("vecgrp"), windings)
    index.enter(index.transformers, key, row)
    index.winding_base_mva[key] = record.number("sbase1_2", 0.0) or index.base_mva
    index.case.transformers.append(row)
    if row.in_service and any(record.whole(f"cod{k}", 0) > 0 for k in range(1, len(buses) + 1)):
        index.case.assume(assumptions.AS_STORED, f"transformer.{row.name}")


def _winding(record: Record, k: int, bus: BusRow, kv_is_known: bool) -> WindingRow:
    units = record.whole("cw", 1, among=(1, 2, 3))
    nominal_kv = record.number(f"nomv{k}", 0.0)
    if not kv_is_known and (units == 2 or (units == 3 and nominal_kv)):
        raise InputError(f"the ratio of winding {k} is in kV, but bus {bus.name} has no nominal voltage")
    nominal_kv = nominal_kv if nominal_kv and kv_is_known else bus.kv
    ratio = record.number(f"windv{k}", 0.0) or (bus.kv if units == 2 else 1.0)
    tapped_kv = ratio * {1: bus.kv, 2: 1.0, 3: nominal_kv}[units]
    rating_mva = rating_or_none(record.number(f"wdg{k}rate1", 0.0))
    return WindingRow(
        bus.name, nominal_kv, tapped_kv / nominal_kv, -record.number(f"ang{k}", 0.0), rating_mva=rating_mva
    )


def _leakage_pu(record: Record, pair: str, base_mva: float) -> complex:
    units = record.whole("cz", 1, among=(1, 2, 3))
    r, x, own_mva = record.number(f"r{pair}", 0.0), record.number(f"x{pair}"), record.number(f"sbase{pair}", base_mva)
    if units == 1:
        return complex(r, x)
    return (complex(r, x) if units == 2 else from_magnitude(x, r / 1e6 / own_mva)) * base_mva / own_mva


def _core_pu(record: Record, winding: WindingRow, bus: BusRow, base_mva: float) -> complex:
    """PSS/E has it at the first bus, outside the tap."""
    loss, current = record.number("mag1", 0.0), record.number("mag2", 0.0)
    if record.whole("cm", 1, among=(1, 2)) == 1:
        return complex(loss, current) * (winding.kv * winding.tap_pu / bus.kv) ** 2
    own_mva = record.number("sbase1_2", 0.0) or base_mva
    return from_magnitude(-current, loss / 1e6 / own_mva) * own_mva / base_mva * winding.tap_pu**2


def _correction(record: Record, k: int, winding: WindingRow, tables: Tables) -> complex:
    """The factor on the impedance, at the winding's ratio or angle."""
    if not (number := record.whole(f"tab{k}", 0)):
        return 1
    if number not in tables:
        raise InputError(f"impedance correction table {number} does not exist")
    at, factors = zip(*sorted(tables[number], key=lambda point: point[0]), strict=True)
    is_by_angle = abs(record.whole(f"cod{k}", 0)) in _PHASE_SHIFTING or at[0] < 0.1 or at[-1] > 2
    ratio = winding.tap_pu if record.whole("cw", 1) == 2 else record.number(f"windv{k}", 1.0)
    return complex(np.interp(-winding.lag_deg if is_by_angle else ratio, at, factors))


def _apply_vector_group(group: str, windings: list[WindingRow]) -> None:
    """Such as "YNd1". Capitals that come first belong to the highest voltage, whichever winding that is."""
    parts: list[Any] = re.findall(_WINDING, group.lower())
    if len(parts) != len(windings) or not re.fullmatch(f"(?:{_WINDING})+", group.lower()) or parts[0][0] == "a":
        return
    highest = max(windings, key=lambda winding: winding.kv)
    order = sorted(windings, key=lambda winding: winding is not highest) if group[0].isupper() else windings
    for winding, (letters, clock) in zip(order, parts, strict=True):
        # An autotransformer's terminals share one star point.
        winding.connection = (parts[0][0] if letters == "a" else letters).upper()
        winding.clock = int(clock) if clock else 0 if winding is order[0] or letters == "a" else None
    first = windings[0].clock
    for winding in windings:
        winding.clock = None if first is None or winding.clock is None else (winding.clock - first) % 12
