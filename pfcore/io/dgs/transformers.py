"""The transformers of a DGS file. The core is at the middle of the leakage impedances."""

from typing import Any

from pfcore.errors import InputError
from pfcore.io.case import assumptions
from pfcore.io.case.clocks import is_odd
from pfcore.io.case.per_unit import rating_or_none
from pfcore.io.case.tables import TransformerRow, WindingRow, from_magnitude
from pfcore.io.dgs.objects import End, Object, Objects

_CONNECTIONS = ("Y", "YN", "D", "Z", "ZN")
_UNKNOWN_PCT = 9999.0


def add_two_windings(element: Object, objects: Objects) -> None:
    kind, ends = objects.type_of(element, "TypTr2"), objects.ends(element, 2)
    if kind.whole("nt2ph", 3) != 3:
        raise InputError("only three-phase transformers can be imported")
    mva, parallel = kind.number("strn"), element.whole("ntnum", 1) or 1
    windings = [
        _winding(element, end, side, kind.number(f"utrn_{side}"), kind.text(f"tr2cn_{side}"), mva * parallel)
        for end, side in zip(ends, "hl", strict=True)
    ]
    _set_clock(windings[0], windings[1], kind.optional("nt2ag"))
    tapped, position = windings[kind.whole("tap_side", 0, among=(0, 1))], element.whole("nntap", 0)
    uk_pct, loss_kw = kind.number("uktr"), kind.number("pcutr", 0.0)
    if _has_measured_taps(element):
        # A measured row for each position: kV, angle, uk and load loss.
        kv, angle_deg, uk_pct, loss_kw = (
            element.number(f"mTaps:{position - kind.whole('ntpmn')}:{k}") for k in range(4)
        )
        tapped.tap_pu, tapped.lag_deg = kv / tapped.kv, tapped.lag_deg - angle_deg
    else:
        steps = position - kind.whole("nntap0", 0)
        if steps and kind.whole("tapchtype", 0):
            raise InputError('only a tap changer of "tapchtype" 0 can be imported, or one with a measured "mTaps"')
        tapped.add_tap(steps * kind.number("dutap", 0.0) / 100, kind.number("phitr", 0.0))
        if steps := element.whole("nntap2", 0) - kind.whole("nntap02", 0):
            second = windings[kind.whole("tap_side2", 0, among=(0, 1))]
            second.add_tap(steps * kind.number("dutap2") / 100, kind.number("phitr2", 0.0))
    row = _add(element, objects, windings, mva * parallel, [from_magnitude(uk_pct / 100, loss_kw / 1000 / mva)])
    row.core_pu = from_magnitude(-kind.number("curmg", 0.0) / 100, kind.number("pfe", 0.0) / 1000 / mva)
    if 0 < (uk0_pct := kind.number("uk0tr", 0.0)) < _UNKNOWN_PCT:
        row.z0_pu = [from_magnitude(uk0_pct / 100, kind.number("ur0tr", 0.0) / 100)]
        row.magnetising_z0_pu = 1j * kind.number("zx0hl_n", 0.0) * uk0_pct / 100


def add_three_windings(element: Object, objects: Objects) -> None:
    kind, ends = objects.type_of(element, "TypTr3"), objects.ends(element, 3)
    if _has_measured_taps(element):
        raise InputError('the measured taps "mTaps" of a three-winding transformer cannot be imported')
    mva, parallel = {side: kind.number(f"strn3_{side}") for side in "hml"}, element.whole("nt3nm", 1) or 1
    windings = [
        _winding(element, end, side, kind.number(f"utrn3_{side}"), kind.text(f"tr3cn_{side}"), mva[side] * parallel)
        for end, side in zip(ends, "hml", strict=True)
    ]
    for winding, side in zip(windings[1:], "ml", strict=True):
        clock = kind.optional(f"nt3ag_{side}")
        _set_clock(windings[0], winding, None if clock is None else clock - kind.number("nt3ag_h", 0.0))
    z_pu, z0_pu = [], []
    # Each pair's test is on the smaller of its two ratings.
    for pair, test in (("hm", "h"), ("hl", "l"), ("ml", "m")):
        pair_mva = min(mva[side] for side in pair)
        resistance = kind.number(f"pcut3_{test}", 0.0) / 1000 / pair_mva
        z_pu.append(from_magnitude(kind.number(f"uktr3_{test}") / 100, resistance) * mva["h"] / pair_mva)
        z0_pct = from_magnitude(kind.number(f"uk0{pair}", 0.0), kind.number(f"ur0{pair}", 0.0))
        z0_pu.append(z0_pct / 100 * mva["h"] / pair_mva)
    for winding, side in zip(windings, "hml", strict=True):
        steps = element.whole(f"n3tap_{side}", 0) - kind.whole(f"n3tp0_{side}", 0)
        step_pu, angle_deg = kind.number(f"du3tp_{side}", 0.0) / 100, kind.number(f"ph3tr_{side}", 0.0)
        winding.add_tap(steps * step_pu, angle_deg)
        if not step_pu:
            # A tap changer with an angle and no voltage is an ideal phase shifter.
            winding.lag_deg -= steps * angle_deg
    row = _add(element, objects, windings, mva["h"] * parallel, z_pu)
    row.z0_pu = z0_pu if all(z0_pu) else None
    row.core_pu = from_magnitude(-kind.number("curm3", 0.0) / 100, kind.number("pfe", 0.0) / 1000 / mva["h"])
    if kind.whole("itapos", 1) == 0:
        row.move_taps_to_star()


def _has_measured_taps(element: Object) -> bool:
    return bool(element.whole("mTaps:SIZEROW", 0) and element.whole("mTaps:SIZECOL", 1))


def _winding(element: Object, end: End, side: str, kv: float, connection: str, mva: float) -> WindingRow:
    letters: Any = connection.upper() or None
    if letters not in (*_CONNECTIONS, None):
        raise InputError(f"a winding's connection must be one of {', '.join(_CONNECTIONS)} (it is {connection!r:.20})")
    if letters in ("YN", "ZN") and element.flag(f"cgnd_{side}", False):
        letters = letters[0]
    earthing_ohm = element.pair(f"re0tr_{side}", f"xe0tr_{side}") or element.pair(f"re0{side}", f"xe0{side}")
    winding = WindingRow(end.bus.name, kv, connection=letters, earthing_ohm=earthing_ohm, closed=end.closed)
    winding.rating_mva, winding.nodes = rating_or_none(mva), None if end.nodes == (1, 2, 3) else end.nodes
    return winding


def _set_clock(first: WindingRow, winding: WindingRow, clock: float | None) -> None:
    """PowerFactory's angles hold the vector group's shift, unless a star-delta unit was left at 0."""
    winding.lag_deg = 30 * (clock or 0.0)
    if clock is not None and (clock or not is_odd(first, winding)):
        winding.clock = 0


def _add(
    element: Object, objects: Objects, windings: list[WindingRow], mva: float, z_pu: list[complex]
) -> TransformerRow:
    case, buses = objects.case, [winding.bus for winding in windings]
    name = case.branch_name(element.text("loc_name"), *buses, case.next_circuit(*buses))
    row = TransformerRow(name, element.place, windings, mva, z_pu, core_at="star")
    row.in_service = not element.flag("outserv", False)
    case.transformers.append(row)
    if element.flag("ntrcn", False):
        case.assume(assumptions.AS_STORED, f"transformer.{name}")
    return row
