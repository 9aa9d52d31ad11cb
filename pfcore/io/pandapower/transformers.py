"""The transformers of a pandapower file, in its default T model."""

import math
import re
from typing import Any

from pfcore.errors import InputError
from pfcore.io.case.assumptions import Assumed
from pfcore.io.case.tables import ShuntRow, TransformerRow, WindingRow, from_magnitude
from pfcore.io.pandapower.frames import Net, Row

_WINDING = "yn|zn|y|z|d"
# From this release on "mag0_percent" is in per cent of Z0. Before, it was a multiple of it.
_MAG0_IN_PERCENT = (3, 4)
_ZIGZAG = Assumed(
    "zigzag_z0",
    "a zigzag winding's Z0 is vk0_percent. pandapower's is about that divided by the network's sn_mva, so its phase "
    "voltages differ",
)


def add_two_windings(row: Row, net: Net) -> None:
    mva = row.number("sn_mva") * row.number("parallel", 1.0)
    windings = _windings(row, net, "t", {"hv": mva, "lv": mva})
    windings[1].lag_deg += row.number("shift_degree", 0.0)
    z_pu = from_magnitude(row.number("vk_percent"), row.number("vkr_percent")) / 100
    transformer = _add(row, net, windings, [z_pu], row.number("sn_mva"))
    earthed = [winding for winding in windings if str(winding.connection).endswith("N")]
    if earthed:
        earthed[0].earthing_ohm = row.pair("rn_ohm", "xn_ohm")
    if row.has("vk0_percent"):
        r0_pct = row.number("vkr0_percent", 0.0) or 100 * z_pu.real
        z0_pu = from_magnitude(row.number("vk0_percent") or 100 * abs(z_pu), r0_pct) / 100
        _set_zero_sequence(transformer, z0_pu, row, net)


def _set_zero_sequence(transformer: TransformerRow, z0_pu: complex, row: Row, net: Net) -> None:
    """A T of two unequal legs and the core, which becomes the pi or the one impedance that the connections leave."""
    release = tuple(map(int, re.findall(r"\d{1,4}", net.settings.text("version"))[:2]))
    ratio = row.number("mag0_percent", 0.0) / (100 if release >= _MAG0_IN_PERCENT else 1)
    r_over_x, share = row.number("mag0_rx", 0.0), row.number("si0_hv_partial", 0.5)
    core = abs(z0_pu) * ratio * complex(r_over_x, 1) / math.hypot(r_over_x, 1)
    high, low = share * z0_pu, (1 - share) * z0_pu
    connections = [winding.connection for winding in transformer.windings]
    transformer.z0_pu = [z0_pu]
    if "ZN" in connections:
        net.case.assume(_ZIGZAG, f"transformer.{transformer.name}")
    if not core or "ZN" in connections:
        return
    products = high * low + (high + low) * core
    if connections == ["D", "YN"]:
        transformer.z0_pu = [products / (high + core)]
    elif connections == ["YN", "D"]:
        transformer.z0_pu = [products / (low + core)]
    elif connections == ["YN", "YN"]:
        transformer.z0_pu = [products / core]
        for winding, other_leg in zip(transformer.windings, (low, high), strict=True):
            y0_s = other_leg / products * transformer.base_mva / (winding.kv * winding.tap_pu) ** 2
            is_on = transformer.in_service and winding.closed
            name = f"{transformer.name} at {winding.bus}"
            net.case.shunts.append(ShuntRow(name, row.place, winding.bus, 0j, y0_s, is_on))
    else:
        transformer.magnetising_z0_pu = core + (high if connections[0] == "YN" else low) - z0_pu / 2


def add_three_windings(row: Row, net: Net) -> None:
    mva = {side: row.number(f"sn_{side}_mva") for side in ("hv", "mv", "lv")}
    windings = _windings(row, net, "t3", mva)
    for winding, side in zip(windings[1:], ("mv", "lv"), strict=True):
        winding.lag_deg += row.number(f"shift_{side}_degree", 0.0)

    def leakages_pu(sequence: str) -> list[complex]:
        """Each pair's test is on the smaller of its ratings, and is named after the first in hv, mv, lv, hv."""
        return [
            from_magnitude(row.number(f"vk{sequence}_{side}_percent"), row.number(f"vkr{sequence}_{side}_percent", 0.0))
            * (mva["hv"] / min(mva[side], mva[other]) / 100)
            for side, other in (("hv", "mv"), ("lv", "hv"), ("mv", "lv"))
        ]

    transformer = _add(row, net, windings, leakages_pu(""), mva["hv"])
    transformer.z0_pu = leakages_pu("0") if row.has("vk0_hv_percent") else None
    if row.flag("tap_at_star_point", False):
        transformer.move_taps_to_star()


def _windings(row: Row, net: Net, kind: str, mva: dict[str, float]) -> list[WindingRow]:
    windings = {}
    for side, rating_mva in mva.items():
        bus = net.bus(row, f"{side}_bus").name
        closed = (kind, row.index, bus) not in net.open_ends
        windings[side] = WindingRow(bus, row.number(f"vn_{side}_kv"), rating_mva=rating_mva, closed=closed)
    if group := row.text("vector_group").lower():
        letters: list[Any] = re.findall(_WINDING, group)
        if len(letters) != len(windings) or not re.fullmatch(rf"(?:(?:{_WINDING})\d*)+", group):
            raise InputError(f'"vector_group" must be like "Dyn" (it is {row.text("vector_group")!r:.20})')
        for winding, connection in zip(windings.values(), letters, strict=True):
            winding.connection = connection.upper()
    if row.flag("tap_dependency_table", False) or row.flag("tap_dependent_impedance", False):
        raise InputError("a transformer with a table of taps cannot be imported")
    for tap in ("tap", "tap2"):
        if row.text(f"{tap}_side") in windings and row.has(f"{tap}_pos") and row.has(f"{tap}_neutral"):
            _set_tap(row, tap, windings[row.text(f"{tap}_side")])
    return list(windings.values())


def _set_tap(row: Row, tap: str, winding: WindingRow) -> None:
    steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")
    step_pu, step_deg = row.number(f"{tap}_step_percent", 0.0) / 100, row.number(f"{tap}_step_degree", 0.0)
    if row.text(f"{tap}_changer_type") == "Ideal" or row.flag(f"{tap}_phase_shifter", False):
        chord = max(min(steps * step_pu / 2, 1.0), -1.0)
        winding.lag_deg -= steps * step_deg or 2 * math.degrees(math.asin(chord))
    elif row.has(f"{tap}_changer_type") or f"{tap}_changer_type" not in row.values:
        winding.add_tap(steps * step_pu, step_deg)


def _add(row: Row, net: Net, windings: list[WindingRow], z_pu: list[complex], unit_mva: float) -> TransformerRow:
    case, buses = net.case, [winding.bus for winding in windings]
    name = case.branch_name(row.text("name"), *buses, case.next_circuit(*buses))
    core_pu = from_magnitude(-abs(row.number("i0_percent", 0.0)) / 100, row.number("pfe_kw", 0.0) / 1000 / unit_mva)
    transformer = TransformerRow(name, row.place, windings, windings[0].rating_mva or unit_mva, z_pu, core_pu=core_pu)
    transformer.core_at, transformer.in_service = "star", row.flag("in_service")
    case.transformers.append(transformer)
    return transformer
