"""Branches as the per-unit formats give them."""

import math

from pfcore.io.case import assumptions
from pfcore.io.case.tables import BranchRow, Case, ShuntRow, TransformerRow, WindingRow

_NO_RATING_MVA = 9000.0


def rating_or_none(mva: float) -> float | None:
    """0, 9900 and 9999 all mean that there is none."""
    return mva if 0 < mva < _NO_RATING_MVA else None


def add_branch(
    case: Case,
    name: str,
    place: str,
    ends: tuple[str, str],
    *,
    base_mva: float,
    z_pu: complex,
    b_pu: float = 0.0,
    rating_mva: float | None = None,
    in_service: bool = True,
    tap_pu: float | None = None,
    lead_deg: float = 0.0,
) -> BranchRow | TransformerRow:
    """A pi circuit, behind any tap and phase shift at its first end. Between two voltages it is a transformer."""
    first, second = case.bus(ends[0]), case.bus(ends[1])
    if tap_pu is None and not lead_deg and first.kv == second.kv:
        base_ohm = first.kv**2 / base_mva
        line = BranchRow(name, place, *ends, z_pu * base_ohm, 1j * b_pu / base_ohm, in_service=in_service)
        line.rating_a = rating_mva and 1000 * rating_mva / (math.sqrt(3) * first.kv)
        case.branches.append(line)
        return line
    if tap_pu is None and not lead_deg:
        case.assume(assumptions.TWO_VOLTAGES, f"transformer.{name}")
    windings = [
        WindingRow(first.name, first.kv, tap_pu or 1.0, rating_mva=rating_mva),
        WindingRow(second.name, second.kv, lag_deg=lead_deg, rating_mva=rating_mva),
    ]
    transformer = TransformerRow(name, place, windings, base_mva, [z_pu], in_service=in_service)
    case.transformers.append(transformer)
    for winding in windings if b_pu else ():
        y_s = 0.5j * b_pu * base_mva / (winding.kv * winding.tap_pu) ** 2
        case.shunts.append(ShuntRow(f"{name} at {winding.bus}", place, winding.bus, y_s, in_service=in_service))
    if b_pu:
        case.assume(assumptions.BRANCH_SHUNT, f"transformer.{name}")
    return transformer
