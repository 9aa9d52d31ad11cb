"""Reads the JSON of a power-grid-model input dataset. It is in SI units, and every component has one id."""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pfcore.errors import InputError
from pfcore.files import decoded, read_bytes
from pfcore.io.case import assumptions
from pfcore.io.case.fields import Fields
from pfcore.io.case.json_file import parsed_json
from pfcore.io.case.mapping import to_network
from pfcore.io.case.tables import (
    MAX_CASE_BYTES,
    BranchRow,
    BusRow,
    Case,
    LoadRow,
    Power,
    ShuntRow,
    TransformerRow,
    WindingRow,
    from_magnitude,
    grid_impedance_ohm,
    pairs_of,
    star_legs,
)
from pfcore.io.options import ReadOptions
from pfcore.network import Network

_MEGA = 1e6
_CONNECTIONS: tuple[Any, ...] = ("Y", "YN", "D", "Z", "ZN")
_LAWS = ("power_mva", "impedance_mva", "current_mva")
_FREQUENCY = assumptions.Assumed(
    "frequency", "the frequency is 50 Hz, as power-grid-model's is by default. Give frequency_hz, or --frequency-hz"
)


class Component(Fields):
    __slots__ = ("kind",)

    def __init__(self, kind: str, number: int, values: dict[str, Any]) -> None:
        self.kind = kind
        super().__init__(f"{kind:.40} {values.get('id', f'in row {number}')!s:.40}", values)

    @property
    def name(self) -> str:
        return str(self.whole("id"))

    def bus(self, name: str, case: Case) -> BusRow:
        return case.bus(str(self.whole(name)))

    def by_phase(self, name: str) -> list[float]:
        values = self.values.get(name)
        if not isinstance(values, list) or len(values) != 3:
            raise InputError(f'"{name}" must be a list of three numbers')
        return [Fields(self.place, {name: value}).number(name) for value in values]


def read_power_grid_model(path: Path, options: ReadOptions) -> Network:
    # The file has capacitances and reactances, so here the frequency matters at once.
    case = Case(str(path), path.stem, options.frequency_hz, is_three_phase=True)
    content = parsed_json(decoded(read_bytes(path, max_bytes=MAX_CASE_BYTES), str(path)), str(path))
    data = content.get("data", content)
    if content.get("type", "input") != "input" or not isinstance(data, dict):
        raise InputError("this is an update, an output or a batch, not the one input that holds a network", str(path))
    if case.frequency_hz is None:
        case.frequency_hz = assumptions.FREQUENCY_HZ
        case.assume(_FREQUENCY)
    known, regulators = list(_COMPONENTS), []
    for kind in sorted(data, key=lambda kind: known.index(kind) if kind in known else len(known)):
        for component in _components(kind, data[kind], content.get("attributes"), case):
            with case.at(component.place):
                if kind in _COMPONENTS:
                    _COMPONENTS[kind](component, case)
                elif kind == "voltage_regulator":
                    regulators.append(component)
                elif not kind.endswith("_sensor") and kind != "fault":
                    raise InputError("this kind of component cannot be imported")
        if kind == "node":
            case.check()
    _regulated_by_phase(case, regulators)
    return to_network(case, options)


def _components(kind: str, rows: Any, attributes: Any, case: Case) -> Iterator[Component]:
    """A row is an object, or a list in the order of its kind's attributes."""
    names = attributes.get(kind) if isinstance(attributes, dict) else None
    for number, row in enumerate(rows if isinstance(rows, list) else [None], 1):
        if isinstance(row, list) and isinstance(names, list) and len(names) == len(row):
            row = dict(zip(map(str, names), row, strict=True))
        if isinstance(row, dict):
            yield Component(kind, number, row)
        else:
            case.refuse(f"{kind:.40}, row {number}", 'it must be an object, or a list that fits its "attributes"')


def _add_node(node: Component, case: Case) -> None:
    case.add_bus(BusRow(node.name, node.place, node.number("u_rated") / 1000, node.text("name") or node.text("Name")))


def _add_link(branch: Component, case: Case) -> BranchRow:
    buses = branch.bus("from_node", case).name, branch.bus("to_node", case).name
    row = BranchRow(branch.name, branch.place, *buses, 0j, circuit=case.next_circuit(*buses))
    row.from_closed, row.to_closed = branch.flag("from_status"), branch.flag("to_status")
    row.rating_a = branch.optional("i_n")
    case.branches.append(row)
    return row


def _add_line(line: Component, case: Case) -> None:
    row, omega = _add_link(line, case), 2 * math.pi * (case.frequency_hz or 0.0)
    row.z1_ohm, row.z0_ohm = complex(line.number("r1"), line.number("x1")), line.pair("r0", "x0") or None
    row.y1_s = omega * line.number("c1", 0.0) * complex(line.number("tan1", 0.0), 1)
    row.y0_s = omega * line.number("c0") * complex(line.number("tan0", 0.0), 1) if line.has("c0") else None


def _add_asymmetric_line(line: Component, case: Case) -> None:
    """Its neutral is at earth all along, and so is eliminated."""

    def matrix(quantity: str, conductors: str) -> Any:
        names = [
            [f"{quantity}_{conductors[max(i, j)]}{conductors[min(i, j)]}" for j in range(len(conductors))]
            for i in range(len(conductors))
        ]
        return np.array([list(map(line.number, each)) for each in names])

    conductors = "abcn" if line.has("r_nn") else "abc"
    z_ohm = matrix("r", conductors) + 1j * matrix("x", conductors)
    if conductors == "abcn":
        z_ohm = z_ohm[:3, :3] - np.outer(z_ohm[:3, 3], z_ohm[3, :3]) * (1 / complex(z_ohm[3, 3]))
    if line.has("c_aa"):
        c_farad = matrix("c", "abc")
    else:
        c_farad = line.number("c1") * np.eye(3) + (line.number("c0") - line.number("c1")) / 3
    row = _add_link(line, case)
    row.construction = {"line_type": f"matrix {row.name}", "length_km": 1.0}
    matrices = {"r_ohm_per_km": z_ohm.real, "x_ohm_per_km": z_ohm.imag, "c_nf_per_km": 1e9 * c_farad}
    fields = {field: values.tolist() for field, values in matrices.items()}
    case.records["line_types"].append((line.place, {"name": f"matrix {row.name}", "allow_non_passive": True, **fields}))
    case.assume(assumptions.LENGTH, f"line.{row.name}")


def _add_generic_branch(branch: Component, case: Case) -> None:
    """A pi circuit in ohms at its second node, behind a complex ratio at its first."""
    ends = [(branch.bus(f"{end}_node", case), branch.flag(f"{end}_status")) for end in ("from", "to")]
    windings = [WindingRow(bus.name, bus.kv, closed=closed) for bus, closed in ends]
    windings[0].tap_pu, windings[1].lag_deg = branch.number("k", 1.0), math.degrees(branch.number("theta", 0.0))
    windings[0].rating_mva = windings[1].rating_mva = branch.number("sn", 0.0) / _MEGA or None
    base_ohm = windings[1].kv ** 2
    row = TransformerRow(branch.name, branch.place, windings, 1.0, [branch.pair("r1", "x1") / base_ohm])
    row.core_pu, row.core_at = branch.pair("g1", "b1") * base_ohm, "ends"
    case.transformers.append(row)


def _winding(unit: Component, case: Case, number: int, node: str, status: str, side: str) -> WindingRow:
    winding = WindingRow(unit.bus(node, case).name, unit.number(f"u{number}") / 1000, closed=unit.flag(status))
    winding.connection = _CONNECTIONS[unit.whole(f"winding_{side}", among=range(len(_CONNECTIONS)))]
    winding.earthing_ohm = unit.pair(f"r_grounding_{side}", f"x_grounding_{side}")
    if unit.whole("tap_side", 0) == number - 1:
        direction = 1 if unit.whole("tap_max", 0) > unit.whole("tap_min", 0) else -1
        winding.tap_pu += direction * _tap_steps(unit) * unit.number("tap_size", 0.0) / 1000 / winding.kv
    return winding


def _tap_steps(unit: Component) -> int:
    lowest, highest = sorted((unit.whole("tap_min", 0), unit.whole("tap_max", 0)))
    return min(max(unit.whole("tap_pos", unit.whole("tap_nom", 0)), lowest), highest) - unit.whole("tap_nom", 0)


def _at_tap(unit: Component, name: str) -> float:
    """A test result, interpolated between its values at the nominal tap and at the end of the range."""
    value, steps = unit.number(name), _tap_steps(unit)
    for end in ("min", "max"):
        if steps * (reach := unit.whole(f"tap_{end}", 0) - unit.whole("tap_nom", 0)) > 0:
            return value + (unit.number(f"{name}_{end}", value) - value) * steps / reach
    return value


def _core_pu(unit: Component, va: float, suffix: str = "") -> complex:
    return from_magnitude(
        -unit.number(f"i0{suffix}", unit.number("i0")), unit.number(f"p0{suffix}", unit.number("p0")) / va
    )


def _add_transformer(unit: Component, case: Case) -> None:
    va = unit.number("sn")
    windings = [_winding(unit, case, k, f"{end}_node", f"{end}_status", end) for k, end in enumerate(("from", "to"), 1)]
    windings[0].rating_mva, windings[1].lag_deg = va / _MEGA, 30.0 * unit.whole("clock")
    z_pu = from_magnitude(_at_tap(unit, "uk"), _at_tap(unit, "pk") / va)
    row = TransformerRow(unit.name, unit.place, windings, va / _MEGA, [z_pu], [z_pu], _core_pu(unit, va), "ends")
    if any(winding.connection == "ZN" for winding in windings):
        row.z0_pu = [z_pu / 10]
    case.transformers.append(row)
    if (core0_pu := _core_pu(unit, va, "_zero_sequence")) != row.core_pu:
        _add_zero_sequence_core(row, core0_pu, case)


def _add_zero_sequence_core(row: TransformerRow, core0_pu: complex, case: Case) -> None:
    """What it has at each earthed star in zero sequence, beyond the core that the transformer holds."""
    for winding, other in itertools.permutations(row.windings):
        if winding.connection == "YN":
            y0_pu = (core0_pu - row.core_pu) / (2 if other.connection == "YN" else 1)
            y0_s = y0_pu * row.base_mva / (winding.kv * winding.tap_pu) ** 2
            case.shunts.append(
                ShuntRow(f"{row.name} at {winding.bus}", row.place, winding.bus, 0j, y0_s, winding.closed)
            )


def _add_three_windings(unit: Component, case: Case) -> None:
    va = {k: unit.number(f"sn_{k}") for k in "123"}
    windings = [_winding(unit, case, int(k), f"node_{k}", f"status_{k}", k) for k in va]
    for winding, k in zip(windings, va, strict=True):
        winding.rating_mva, winding.lag_deg = va[k] / _MEGA, 0.0 if k == "1" else 30.0 * unit.whole(f"clock_1{k}")
    # The star is made of the magnitudes and of the resistances, each by itself.
    scales = {pair: va["1"] / min(va[k] for k in pair) for pair in ("12", "13", "23")}
    sizes = star_legs([_at_tap(unit, f"uk_{pair}") * scale for pair, scale in scales.items()])
    losses = star_legs([_at_tap(unit, f"pk_{pair}") * scale**2 / va["1"] for pair, scale in scales.items()])
    z_pu = pairs_of([from_magnitude(size.real, loss.real) for size, loss in zip(sizes, losses, strict=True)])
    core_pu = _core_pu(unit, va["1"])
    case.transformers.append(TransformerRow(unit.name, unit.place, windings, va["1"] / _MEGA, z_pu, z_pu, core_pu, 0))


def _add_source(source: Component, case: Case) -> None:
    bus = source.bus("node", case)
    z1_ohm = grid_impedance_ohm(bus.kv, source.number("sk", 1e10) / _MEGA, source.number("rx_ratio", 0.1))
    fields = {"name": source.name, "bus": bus.name, "in_service": source.flag("status"), "v_pu": source.number("u_ref")}
    fields |= {"angle_deg": math.degrees(source.number("u_ref_angle", 0.0)), "z1_ohm": z1_ohm}
    case.records["sources"].append((source.place, fields | {"z0_ohm": z1_ohm * source.number("z01_ratio", 1.0)}))


def _add_load(load: Component, case: Case) -> None:
    row = LoadRow(load.name, load.place, load.bus("node", case).name, connection="wye", in_service=load.flag("status"))
    row.delivers = load.kind.endswith("gen")
    s_mva: Power
    if load.kind.startswith("asym"):
        s_mva = tuple(
            complex(p, q) / _MEGA for p, q in zip(*map(load.by_phase, ("p_specified", "q_specified")), strict=True)
        )
    else:
        s_mva = complex(load.number("p_specified"), load.number("q_specified", 0.0)) / _MEGA
    setattr(row, _LAWS[load.whole("type", 0, among=range(len(_LAWS)))], s_mva)
    case.loads.append(row)


def _add_shunt(shunt: Component, case: Case) -> None:
    y0_s = shunt.pair("g0", "b0") if shunt.has("g0") or shunt.has("b0") else None
    bus = shunt.bus("node", case).name
    case.shunts.append(ShuntRow(shunt.name, shunt.place, bus, shunt.pair("g1", "b1"), y0_s, shunt.flag("status")))


def _regulated_by_phase(case: Case, regulators: list[Component]) -> None:
    """A voltage regulator holds each phase by itself, so its generator becomes three of one phase each."""
    generators, held = {row.name: row for row in case.loads if row.delivers}, {}
    for regulator in regulators:
        with case.at(regulator.place):
            if regulator.flag("status"):
                if (name := str(regulator.whole("regulated_object"))) not in generators:
                    raise InputError(f"it regulates {name}, and only a generator's regulator can be imported")
                limits = [each for each in ("q_min", "q_max") if regulator.has(each)]
                held[name] = {f"{each}_mvar": regulator.number(each) / _MEGA / 3 for each in limits}
                held[name]["v_pu"] = regulator.number("u_ref")
    case.loads = [row for row in case.loads if row.name not in held]
    for name, fields in held.items():
        row = generators[name]
        s_mva = row.power_mva or row.current_mva or row.impedance_mva
        for node, each in enumerate(s_mva if isinstance(s_mva, tuple) else [s_mva / 3] * 3, 1):
            own = {"name": f"{name} {'abc'[node - 1]}", "bus": row.bus, "nodes": [node], "p_mw": each.real}
            case.records["generators"].append((row.place, {**own, "in_service": row.in_service, **fields}))


def _add_tap_regulator(regulator: Component, case: Case) -> None:
    if regulator.flag("status"):
        case.assume(assumptions.AS_STORED, f"transformer.{regulator.whole('regulated_object')}")


_COMPONENTS: dict[str, Callable[[Component, Case], object]] = {
    "node": _add_node,
    "line": _add_line,
    "asym_line": _add_asymmetric_line,
    "link": _add_link,
    "generic_branch": _add_generic_branch,
    "transformer": _add_transformer,
    "three_winding_transformer": _add_three_windings,
    "source": _add_source,
    **dict.fromkeys(("sym_load", "asym_load", "sym_gen", "asym_gen"), _add_load),
    "shunt": _add_shunt,
    "transformer_tap_regulator": _add_tap_regulator,
}
