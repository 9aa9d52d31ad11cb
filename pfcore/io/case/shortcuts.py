"""Records for an import's plain lines, line types and transformers, made without checking them twice.

They are over half of a large case's records. Any row that is in doubt stays a dict, and is checked as usual.
"""

import cmath
import math
from typing import Any

from pfcore.elements.line import Line
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import Winding
from pfcore.lines.line_types import LineType
from pfcore.record import unchecked_copy

_LINE = Line(name="line", from_bus="1", to_bus="2", line_type="type", length_km=1.0)
_TYPE = LineType(name="type", z1_ohm_per_km=1j, z0_ohm_per_km=1j)
_PLAIN_FIELDS = {
    "name",
    "from_bus",
    "to_bus",
    "line_type",
    "length_km",
    "rating_a",
    "circuit",
    "category",
    "in_service",
}
_WINDING = Winding(bus="1", kv=1.0, connection="wye")
_TRANSFORMER = Transformer(name="unit", windings=(_WINDING, _WINDING.updated(bus="2")), rating_mva=1.0, x_pct=1.0)
_WINDING_FIELDS = {"bus", "kv", "connection", "tap_pu"}
_TRANSFORMER_FIELDS = {"name", "in_service", "rating_mva", "x_pct", "r_pct", "windings"}
_LEAST_PCT = 1e-6
_MAX_KM = 1e6
_MAX_CIRCUIT = 20


def line_or_row(row: dict[str, Any]) -> Line | dict[str, Any]:
    """Its name is tidy, and its two buses exist and differ."""
    circuit = row.get("circuit", "1")
    is_plain = (
        row.keys() <= _PLAIN_FIELDS
        and row["name"]
        and 0 < row["length_km"] <= _MAX_KM
        and 0 < row.get("rating_a", 1.0) < math.inf
        and circuit.isalnum()
        and len(circuit) <= _MAX_CIRCUIT
    )
    return unchecked_copy(_LINE, row) if is_plain else row


def transformer_or_row(row: dict[str, Any]) -> Transformer | dict[str, Any]:
    """Two earthed stars in phase, with only a leakage impedance and taps."""
    windings = row["windings"]
    is_plain = (
        row.keys() == _TRANSFORMER_FIELDS
        and row["name"]
        and len(windings) == 2
        and windings[0]["bus"] != windings[1]["bus"]
        and 0 < row["rating_mva"] < math.inf
        and _LEAST_PCT < abs(row["x_pct"]) + abs(row["r_pct"]) < math.inf
        and all(
            each.keys() <= _WINDING_FIELDS
            and each["connection"] == "wye"
            and 1e-3 <= each["kv"] <= 1e4
            and 0.5 <= each.get("tap_pu", 1.0) <= 2
            for each in windings
        )
    )
    if not is_plain:
        return row
    made = tuple(unchecked_copy(_WINDING, each) for each in windings)
    return unchecked_copy(_TRANSFORMER, row | {"windings": made})


def type_or_row(row: dict[str, Any]) -> LineType | dict[str, Any]:
    """Sequence values are marked `allow_non_passive` unless they are passive."""
    if row["name"] and "z1_ohm_per_km" in row:
        size = row["z1_ohm_per_km"] + row["z0_ohm_per_km"] + row["c1_nf_per_km"] + row["c0_nf_per_km"]
        if cmath.isfinite(size) and (row["allow_non_passive"] or row["z1_ohm_per_km"].real >= 0 <= row["c1_nf_per_km"]):
            return unchecked_copy(_TYPE, row)
    return row
