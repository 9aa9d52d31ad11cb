"""Transformers, from their leakage impedances, ratios and angles."""

from typing import Any

from pfcore.io.case import assumptions
from pfcore.io.case.clocks import is_odd
from pfcore.io.case.draft import Draft
from pfcore.io.case.tables import ShuntRow, TransformerRow, WindingRow, pairs_of, star_legs

_CONNECTIONS = {"Y": "wye", "D": "delta", "Z": "zigzag"}
_MIN_PU = 1e-5
_NEGLIGIBLE_DEG = 1e-9


def add_transformers(draft: Draft) -> None:
    for row in draft.case.transformers:
        with draft.case.at(row.place):
            _add_transformer(draft, row)


def _add_transformer(draft: Draft, row: TransformerRow) -> None:
    case, first = draft.case, row.windings[0]
    live = [winding.closed and draft.is_on(True, winding.bus) for winding in row.windings]
    in_service = row.in_service and any(live)
    fields: dict[str, Any] = {"name": row.name, "in_service": in_service}
    name = draft.add("transformers", row.place, fields)
    reference = f"transformer.{name}"
    if any(winding.connection is None for winding in row.windings):
        case.assume(assumptions.VECTOR_GROUP, reference)
    elif row.z0_pu is None and any(str(winding.connection).endswith("N") for winding in row.windings):
        case.assume(assumptions.TRANSFORMER_Z0, reference)

    z_pu, core_pu = _without_core_at_star(row)
    if not all(z_pu):
        z_pu = [z or _MIN_PU * 1j for z in z_pu]
        case.assume(assumptions.IDEAL_TRANSFORMER, reference)
    rating_mva = first.rating_mva or row.base_mva
    if not first.rating_mva:
        case.assume(assumptions.TRANSFORMER_RATING, reference)
    to_pct = 100 * rating_mva / row.base_mva
    fields |= {"rating_mva": rating_mva, "x_pct": _each(z_pu, "imag", to_pct), "r_pct": _each(z_pu, "real", to_pct)}
    if row.z0_pu and row.z0_pu != row.z_pu and all(row.z0_pu):
        fields |= {"x0_pct": _each(row.z0_pu, "imag", to_pct), "r0_pct": _each(row.z0_pu, "real", to_pct)}
    if row.magnetising_z0_pu:
        fields["magnetising_z0_pct"] = row.magnetising_z0_pu * to_pct
    if any(winding.connection == "ZN" for winding in row.windings) and row.z0_pu:
        fields["zigzag_z0_pct"] = row.z0_pu[0] * to_pct

    fields["windings"] = windings = [_winding(winding, first, rating_mva) for winding in row.windings]
    for number, (winding, is_live) in enumerate(zip(windings, live, strict=True), 1):
        if in_service and not is_live:
            # An open winding still carries the zero-sequence current of its delta.
            winding["bus"] = draft.add_open_end(f"{name} winding {number}", row.place, draft.kv(winding["bus"]))
    _add_core(draft, row, core_pu, fields)


def _each(values: list[complex], part: str, scale: float) -> float | list[float]:
    scaled = [getattr(value, part) * scale for value in values]
    return scaled if len(scaled) > 1 else scaled[0]


def _winding(row: WindingRow, first: WindingRow, rating_mva: float) -> dict[str, Any]:
    connection = row.connection or "YN"
    fields: dict[str, Any] = {"bus": row.bus, "kv": row.kv, "connection": _CONNECTIONS[connection[0]]}
    if row.tap_pu != 1:
        fields["tap_pu"] = row.tap_pu
    if connection in ("Y", "Z"):
        fields["earthed"] = False
    elif connection != "D" and row.earthing_ohm:
        fields["earthing_ohm"] = row.earthing_ohm
    if row.rating_mva and row.rating_mva != rating_mva:
        fields["rating_mva"] = row.rating_mva
    if row.nodes:
        fields["nodes"] = row.nodes
    lag_deg, odd = row.lag_deg - first.lag_deg, is_odd(first, row)
    if lag_deg or odd:
        # The nearest clock number that its connections allow, and a phase shifter for the rest.
        clock = 2 * round((lag_deg / 30 - odd) / 2) + odd if row.connection else 0
        fields["clock"] = clock % 12
        if abs(rest_deg := (lag_deg - 30 * clock + 180) % 360 - 180) > _NEGLIGIBLE_DEG:
            fields["shift_deg"] = rest_deg
    return fields


def _without_core_at_star(row: TransformerRow) -> tuple[list[complex], list[complex]]:
    """The leakage impedances, and the core's admittance at each winding, of the equivalent without an inner node."""
    count, core_pu = len(row.windings), row.core_pu
    if not core_pu:
        return row.z_pu, []
    if row.core_at == "ends":
        return row.z_pu, [core_pu / 2, core_pu / 2]
    if row.core_at != "star":
        return row.z_pu, [core_pu * (k == row.core_at) for k in range(count)]
    legs = [leg or 1e-12j for leg in star_legs(row.z_pu)]
    # The star-mesh transformation: the legs' admittances shrink in one proportion, and the rest goes to earth.
    total = sum(1 / leg for leg in legs)
    return pairs_of([leg * (1 + core_pu / total) for leg in legs]), [core_pu / leg / (total + core_pu) for leg in legs]


def _add_core(draft: Draft, row: TransformerRow, core_pu: list[complex], fields: dict[str, Any]) -> None:
    """The transformer holds one winding's admittance. Any other becomes a shunt at its bus."""
    held = False
    for number, (winding, y_pu) in enumerate(zip(row.windings, core_pu, strict=False), 1):
        bus = fields["windings"][number - 1]["bus"]
        if y_pu and not held and y_pu.real >= 0 >= y_pu.imag:
            y_pct, held = y_pu * 100 * row.base_mva / fields["rating_mva"], True
            fields |= {"no_load_loss_pct": y_pct.real, "magnetising_pct": -y_pct.imag, "core_winding": number}
        elif y_pu:
            y_s = y_pu * row.base_mva / (winding.kv * winding.tap_pu) ** 2
            y0_s = y_s if winding.connection == "YN" else 0j
            shunt = ShuntRow(f"{fields['name']} core at {bus}", row.place, bus, y_s, y0_s, fields["in_service"])
            draft.case.shunts.append(shunt)
            draft.case.assume(assumptions.BRANCH_SHUNT, f"transformer.{fields['name']}")
