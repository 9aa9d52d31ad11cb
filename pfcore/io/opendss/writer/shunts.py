"""Loads, generation, banks and SVCs."""

import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pfcore.elements.banks import Bank, Capacitor
from pfcore.elements.base import MEGA, PHASES, as_tuple
from pfcore.elements.inverter import Inverter
from pfcore.elements.load import Load
from pfcore.elements.power import PowerElement
from pfcore.elements.svc import SVC
from pfcore.errors import InputError
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.laws import IMPEDANCE, current_limit, generation_law, load_law
from pfcore.io.opendss.writer.script import AT_SOLVED_POINT, Pair, Script
from pfcore.io.opendss.writer.shapes import Shapes
from pfcore.model.primitives import LoadModel
from pfcore.phasors import SQRT3

_NO_EDGE_PU = 1000.0
_Model = tuple[str, dict[str, Any]]
"""An OpenDSS class, and the properties that give it a law."""


def add_power(
    element: PowerElement | SVC | Bank,
    rows: Any,
    script: Script,
    shapes: Shapes,
    solved: tuple[complex, Any] | None = None,
) -> None:
    """`rows` are its legs in the circuit. `solved` replaces the VA that it consumes: as it is, and by step."""
    table, values = script.circuit.legs, script.circuit.settings.value
    pairs, law = script.pairs(element, element.bus, element.wiring), script.circuit.laws[table.law[rows[0]]]
    va, kv = values[table.p[rows]] + 1j * values[table.q[rows]], table.rated_v[rows] / 1000
    settings = np.column_stack([table.p[rows], table.q[rows]]).tolist()
    if solved:
        va = np.full(len(rows), solved[0] / len(rows))
    if (regulator := table.voltage_control[rows[0]]) >= 0:
        state = script.solution.state
        regulation = state.system.reactive_limits
        var = (
            regulation.offset_var[regulator]
            + regulation.span_var[regulator] * state.x[regulation.output[regulator]].real
        )
        va -= 1j * table.share[rows] * var
        script.remark(f"SVCs and generators that hold a voltage {AT_SOLVED_POINT}", element)
    if isinstance(element, Load) and element.has_y2:
        _add_negative_sequence(element, script)
    if isinstance(element, Bank):
        script.remark("Banks whose size follows the profile are written as loads of constant impedance", element)
    if isinstance(element, Inverter) and not solved:
        script.remark("PV systems and storage are written as generators with the same output", element)
    models = _models(law, isinstance(element, Load | SVC))
    if models is None:
        models = _models(LoadModel(*law[:8]), isinstance(element, Load))
        va *= _outside_over_inside(rows, law, va, script)
        script.remark(f"Voltage bands that OpenDSS lacks {AT_SOLVED_POINT}", element)
    for number, (kind, model) in enumerate(models or ()):
        takes = np.ones(2) if len(models or ()) == 1 else np.eye(2)[number]
        is_even = len({*zip(va, kv, map(shapes.signature, settings), strict=True)}) == 1 and "conn" not in model
        for suffix, leg, count, place in places(element.bus, pairs, kv, script, together=is_even):
            kilo_per_unit = takes * count / (1000 if kind == "Load" else -1000)
            kw, kvar = kilo_per_unit * [va[leg].real, va[leg].imag]
            # A shape of actual powers sets the power, so it comes first.
            if solved and solved[1] is not None:
                each = solved[1] / len(rows)
                follows = shapes.of_actual(
                    element.name, kilo_per_unit[0] * each.real + 1j * kilo_per_unit[1] * each.imag
                )
            else:
                follows = shapes.of_power(settings[leg], kilo_per_unit)
            shapes.count_as_written(np.ravel(settings[leg : leg + count]).tolist())
            script.new(kind, element, suffix, **place | model, **follows, kw=kw, kvar=kvar)


def _add_negative_sequence(load: Load, script: Script) -> None:
    (y_per_va, fixed_va, replaced), (p_slope, q_slope), va = (
        load.y2_terms,
        load.voltage_exponents,
        MEGA * load.total_mva,
    )
    y_va = y_per_va * abs(va) + fixed_va - replaced * complex(p_slope * va.real, -q_slope * va.imag) / 2
    script.remark("A load's negative-sequence admittance is written as two reactors, which follow no shape", load)
    add_negative_sequence_admittance(load, y_va, script)


def add_negative_sequence_admittance(load: PowerElement, y_va: complex, script: Script) -> None:
    """A reactor must have an admittance in every sequence: y, y and 2 y. Another of -y leaves only the last y."""
    if y_va:
        z_ohm = MEGA * (load.kv or script.kv(load.bus)) ** 2 / y_va
        ends = {"bus1": script.bus(load.bus, sorted(load.nodes)), "bus2": script.bus(load.bus, [0, 0, 0])}
        script.new("Reactor", load, "earth", phases=3, **ends, z1=z_ohm, z2=z_ohm / 2, z0=z_ohm)
        script.impedance(load, "earth", ends["bus1"], ends["bus2"], -z_ohm, phases=3)


def _outside_over_inside(rows: Any, law: LoadModel, rated: Any, script: Script) -> Any:
    """What to multiply the rated powers by, so that without their band they are as solved."""
    state, table = script.solution.state, script.circuit.legs
    connected = state.system.topology.connected.legs
    across = state.x[table.from_node[rows]] - state.x[table.to_node[rows]]
    if not (connected[rows].all() and across.all()):
        return 1.0
    solved = across * state.equations.device_currents(state.x[None])[0, np.cumsum(connected)[rows] - 1].conj()
    inside = law.fractions(np.abs(across) / table.rated_v[rows])
    wanted = solved.real / inside[0] + 1j * solved.imag / inside[1]
    return np.divide(wanted, rated, out=np.ones(len(rows), complex), where=rated != 0)


def places(
    bus: str, pairs: list[Pair], kv: Any, script: Script, *, together: bool
) -> Iterator[tuple[object, int, int, dict[str, Any]]]:
    """For each object: its suffix, its first leg, its number of legs, and its connection."""
    starts, ends = zip(*pairs, strict=True)
    if together and len(pairs) == 3 and len(set(ends)) == 1:
        yield "", 0, 3, {"phases": 3, "bus1": script.bus(bus, [*starts, ends[0]]), "conn": "wye", "kv": kv[0] * SQRT3}
    elif together and len(pairs) == 3 and ends == (*starts[1:], starts[0]):
        yield "", 0, 3, {"phases": 3, "bus1": script.bus(bus, starts), "conn": "delta", "kv": kv[0]}
    else:
        for leg, pair in enumerate(pairs):
            place = {"phases": 1, "bus1": script.bus(bus, pair), "conn": "wye", "kv": kv[leg]}
            yield leg + 1 if len(pairs) > 1 else "", leg, 1, place


@functools.lru_cache(maxsize=256)
def _models(law: LoadModel, consumes: bool) -> list[_Model] | None:
    """One model with this law; or one for P and one for Q. The reader's own translation says which fit."""
    candidates = sorted(_candidates(law), key=lambda candidate: (candidate[0] == "Load") != consumes)
    for kind, model, fields in candidates:
        if fields is not None and _is_same(law, fields):
            return [(kind, model)]
    p_only = law._replace(
        **{name.replace("p_", "q_", 1): value for name, value in law._asdict().items() if name.startswith("p_")}
    )
    q_only = law._replace(
        **{name.replace("q_", "p_", 1): value for name, value in law._asdict().items() if name.startswith("q_")}
    )
    if law in (p_only, q_only):
        return None
    p_models, q_models = _models(p_only, consumes), _models(q_only, consumes)
    return p_models + q_models if p_models and q_models else None


def _candidates(law: LoadModel) -> Iterator[tuple[str, dict[str, Any], dict[str, Any] | None]]:
    edges = {"vminpu": law.v_min, "vmaxpu": min(law.v_max, _NO_EDGE_PU)}
    exponents = {
        "cvrwatts": law.p_exponent + law.p_current + 2 * law.p_impedance,
        "cvrvars": law.q_exponent + law.q_current + 2 * law.q_impedance,
    }
    zipv = [law.p_impedance, law.p_current, law.p_power, law.q_impedance, law.q_current, law.q_power, law.cutoff]
    yield "Load", {"model": 2}, IMPEDANCE
    for number in (1, 5, 3, 4, 8, 6, 7):
        model: dict[str, Any] = {"model": number, **edges, "vlowpu": law.v_low}
        model |= exponents if number == 4 else {"zipv": zipv} if number == 8 else {}
        stand_in: Any = SimpleNamespace(**model, circuit=SimpleNamespace(loads_as_admittances=False))
        try:
            yield "Load", model, load_law(stand_in)
        except ScriptError:
            continue
    for is_delta in (False, True):
        stand_in, connection = SimpleNamespace(**edges, conn=is_delta, phases=1), {"conn": "delta"} if is_delta else {}
        for number, reactive in ((1, "power"), (4, "fixed"), (5, "impedance"))[: 3 - is_delta]:
            yield "Generator", {"model": number, **edges, **connection}, generation_law(stand_in, reactive=reactive)
    yield "Generator", {"model": 7, **edges}, {"band": {**current_limit(stand_in), "q_at_edges": (-1.0, 1.0)}}


def _is_same(law: LoadModel, fields: dict[str, Any]) -> bool:
    try:
        other = Load(name="load", bus="bus", nodes=(1,), p_mw=0.0, **fields).load_model
    except InputError:
        return False
    return bool(np.allclose(_what_counts(law), _what_counts(other), rtol=1e-12, atol=1e-14))


def _what_counts(law: LoadModel) -> LoadModel:
    if law.v_min <= law.v_low:
        law = law._replace(v_min=0.0, below=0.0, p_at_min=0.0, q_at_min=0.0)
    return law._replace(v_max=_NO_EDGE_PU, p_at_max=0.0, q_at_max=0.0) if law.v_max >= _NO_EDGE_PU else law


def rated_volts(bank: Bank, script: Script) -> Any:
    """Of each leg."""
    if bank.kv:
        return np.full(bank.leg_count, bank.kv * bank.wiring.volts_per_kv)
    return 1000 * script.kv(bank.bus) / np.where(np.isin(bank.wiring.pairs, PHASES).all(axis=1), 1, SQRT3)


def add_bank(bank: Bank, rated_v: Any, script: Script) -> bool:
    """Whether it has become one capacitor with its steps, which a control can switch."""
    pairs = script.pairs(bank, bank.bus, bank.wiring)
    mvar = (
        np.array(as_tuple(bank.q_mvar))
        if isinstance(bank.q_mvar, tuple)
        else np.full(len(pairs), bank.q_mvar / len(pairs))
    )
    steps, steps_on = (bank.steps, bank.steps_at_start) if isinstance(bank, Capacitor) else (1, 1)
    is_plain = isinstance(bank, Capacitor) and not bank.series_ohm and bool(mvar.all())
    # OpenDSS counts the earlier steps of a delta again with each later one.
    is_even = len({*zip(mvar, rated_v, strict=True)}) == 1 and (steps == 1 or len({end for _, end in pairs}) == 1)
    objects = list(places(bank.bus, pairs, rated_v / 1000, script, together=is_plain and is_even))
    for suffix, leg, count, place in objects:
        if place["conn"] == "wye":
            starts, ends = zip(*pairs[leg : leg + count], strict=True)
            place |= {"bus1": script.bus(bank.bus, starts), "bus2": script.bus(bank.bus, ends)}
        if is_plain:
            states = {"numsteps": steps, "states": [int(step < steps_on) for step in range(steps)]}
            script.new("Capacitor", bank, suffix, **place, kvar=1000 * count * mvar[leg], **states)
        elif mvar[leg] and steps_on:
            z_ohm = bank.series_ohm - 1j * bank.susceptance_sign * rated_v[leg] ** 2 / (MEGA * mvar[leg])
            script.impedance(bank, suffix, place["bus1"], place["bus2"], z_ohm * steps / steps_on)
    return is_plain and len(objects) == 1
