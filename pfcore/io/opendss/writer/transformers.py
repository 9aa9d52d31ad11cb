"""Transformers: as one three-phase object where OpenDSS has that connection, and else as a unit for each limb."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pfcore.compile.limbs import limb_va, three_limbs_pu, zigzag_z0_pu
from pfcore.elements.base import MEGA
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import limb_rotation
from pfcore.io.opendss.writer.script import Pair, Script
from pfcore.phasors import SQRT3


class _Winding(NamedTuple):
    number: int
    """Its place among the element's own, from 0."""
    bus: str
    coils: list[Pair]
    """By limb."""
    coil_kv: float
    tap_pu: float


class Written(NamedTuple):
    """A transformer that is one object, and so can have a regulator."""

    name: str
    windings: list[int]
    """The element's own winding in each place, from 0."""
    limbs: list[list[int]]
    """For each of its own windings, the coil on each of the object's phases."""


def add_transformer(unit: Transformer, script: Script) -> Written | None:
    own = unit.wired_windings
    limbs, windings, coil_numbers = len(own[0].wiring.pairs), list[_Winding](), []
    z_pu = np.zeros((len(own),) * 2, complex)
    z_pu[np.triu_indices(len(own), 1)] = unit.leakages_pu
    for number, winding in enumerate(own):
        pairs, (turn, sign) = (
            script.pairs(unit, winding.bus, winding.wiring),
            limb_rotation(winding, own[0], limbs) or (0, 1),
        )
        if winding.connection == "auto":
            pairs = _on_first_star_point(unit, winding.bus, pairs, windings[0], script)
        coil_numbers.append([(limb + turn) % limbs for limb in range(limbs)])
        coils, coil_kv = (
            [pairs[k] if sign > 0 else (pairs[k][1], pairs[k][0]) for k in coil_numbers[-1]],
            winding.kv * winding.wiring.volts_per_kv / 1000,
        )
        whole = _Winding(number, winding.bus, coils, coil_kv, winding.tap_pu)
        in_halves = winding.connection == "zigzag" and not unit.treats_sequences_apart
        windings += _halves(unit, whole, script) if in_halves else [whole]
    if unit.treats_sequences_apart:
        _add_equivalent(unit, windings, script)
        return None
    core_pu = complex(unit.no_load_loss_pct, -unit.magnetising_pct) / 100
    if core_pu and own[unit.core_winding - 1].connection == "zigzag":
        _add_zigzag_core(unit, core_pu, windings, (z_pu + z_pu.T)[unit.core_winding - 1], script)
        core_pu = 0j
    elif core_pu:
        # OpenDSS has the core across its second winding.
        windings.insert(1, windings.pop([each.number for each in windings].index(unit.core_winding - 1)))
    design = _design(unit, windings, z_pu + z_pu.T, core_pu, script)
    ratings_va = limb_va(unit, limbs)
    if (
        limbs == 3
        and len(set(ratings_va)) == 1
        and len(windings) == len(own)
        and (form := _three_phase(windings, script))
    ):
        properties, order = form
        name = script.new("Transformer", unit, **properties, kvas=[3 * ratings_va[0] / 1000] * len(own), **design)
        return Written(name, [each.number for each in windings], [[coils[k] for k in order] for coils in coil_numbers])
    # For one coil, this decides only whether its second end gets a star point's anti-floating reactor.
    design["conns"] = ["wye" if own[each.number].is_star else "delta" for each in windings]
    for limb, va in enumerate(ratings_va):
        buses = [script.bus(each.bus, each.coils[limb]) for each in windings]
        sizes = {"kvs": [each.coil_kv for each in windings], "kvas": [va / 1000] * len(windings)}
        suffix = limb + 1 if limbs > 1 else ""
        name = script.new("Transformer", unit, suffix, phases=1, windings=len(windings), buses=buses, **sizes, **design)
    return Written(name, [each.number for each in windings], coil_numbers) if limbs == 1 else None


def _on_first_star_point(unit: Transformer, bus: str, pairs: list[Pair], first: _Winding, script: Script) -> list[Pair]:
    """An autotransformer's second terminal. A winding's nodes are all of one bus, so a link joins the star points."""
    script.remark("Autotransformers are written as two wye windings with one star point, which is exact", unit)
    if not (first_star := first.coils[0][1]):
        return pairs
    star = script.spare_node(unit, bus, is_earthed=True)
    script.impedance(unit, "star", script.bus(first.bus, [first_star]), script.bus(bus, [star]), script.tiny_ohm(bus))
    return [(start, star) for start, _ in pairs]


def _add_equivalent(unit: Transformer, windings: list[_Winding], script: Script) -> None:
    """OpenDSS has no phase shifter, and no zero-sequence impedance other than the leakage.

    So each coil is a unit of leakage z to a node of an inner bus, and reactors between those nodes make up the rest:
    Y' = inverse(1 - z Y) Y, which in series with z is Y.
    """
    script.remark("OpenDSS has no phase shift or zero-sequence impedance, so units and reactors stand for", unit)
    y_pu, va = three_limbs_pu(unit), limb_va(unit, 3)[0]
    x_pu, inner_kv = 0.25 / np.linalg.norm(y_pu, 2), script.kv(windings[0].bus) / SQRT3
    inner = script.name("bus", f"{unit.name}_core")
    for node, (winding, coil) in enumerate(((each, coil) for each in windings for coil in each.coils), 1):
        is_star = unit.wired_windings[winding.number].is_star
        script.new(
            "Transformer",
            unit,
            node,
            phases=1,
            windings=2,
            buses=[script.bus(winding.bus, coil), f"{inner}.{node}.0"],
            conns=["wye" if is_star else "delta", "wye"],
            kvs=[winding.coil_kv, inner_kv],
            kvas=[va / 1000] * 2,
            taps=[winding.tap_pu, 1],
            pct_rs=[0, 0],
            xhl=100 * x_pu,
            ppm_antifloat=unit.earth_reactors_ppm,
        )
    rest_pu = np.linalg.solve(np.eye(len(y_pu)) - 1j * x_pu * y_pu, y_pu)
    script.admittances(unit, inner, list(range(1, len(y_pu) + 1)), rest_pu * va / MEGA / inner_kv**2)


def _halves(unit: Transformer, zigzag: _Winding, script: Script) -> list[_Winding]:
    """Each phase runs through a half coil on its own limb, and back through one on the limb before."""
    joints = [script.spare_node(unit, zigzag.bus) for _ in range(3)]
    first = [(start, joint) for (start, _), joint in zip(zigzag.coils, joints, strict=True)]
    second = [(zigzag.coils[limb - 2][1], joints[limb - 2]) for limb in range(3)]
    return [zigzag._replace(coils=coils, coil_kv=zigzag.coil_kv / SQRT3) for coils in (first, second)]


def _add_zigzag_core(unit: Transformer, core_pu: complex, windings: list[_Winding], z_pu: Any, script: Script) -> None:
    """Half coils cannot carry it. Zero-sequence flux comes only from a wye winding, which feeds it through `z_pu`."""
    winding = unit.wired_windings[unit.core_winding - 1]
    siemens = core_pu * sum(limb_va(unit, 3)) / MEGA / (winding.kv * winding.tap_pu) ** 2
    script.admittances(unit, script.bus(winding.bus), list(winding.nodes), siemens * (np.eye(3) - 1 / 3))
    for wye in [each for each in windings if unit.wired_windings[each.number].connection == "wye"][:1]:
        nodes = sorted({node for coil in wye.coils for node in coil} - {0})
        turns = np.array([sum((start == node) - (end == node) for start, end in wye.coils) for node in nodes])
        siemens = limb_va(unit, 3)[0] / MEGA / (1 / core_pu + z_pu[wye.number]) / (wye.coil_kv * wye.tap_pu) ** 2
        script.admittances(unit, script.bus(wye.bus), nodes, siemens / 3 * np.outer(turns, turns))


def _design(unit: Transformer, windings: list[_Winding], z_pu: Any, core_pu: complex, script: Script) -> dict[str, Any]:
    """The two halves of a zigzag have three times its zero-sequence impedance between them."""
    own, pairs = unit.wired_windings, list(itertools.combinations(range(len(windings)), 2))
    halves = [own[each.number].connection == "zigzag" for each in windings]
    z0 = zigzag_z0_pu(unit) if any(halves) else 0j
    numbers = [each.number for each in windings]
    z_pct = 100 * np.array(
        [
            3 * z0 if numbers[i] == numbers[j] else z_pu[numbers[i], numbers[j]] + (halves[i] + halves[j]) * z0 / 2
            for i, j in pairs
        ]
    )
    sums = np.array([[k in pair for k in range(len(windings))] for pair in pairs], float)
    r_pct = np.linalg.lstsq(sums, z_pct.real)[0]
    if np.abs(sums @ r_pct - z_pct.real).max() > 1e-9 * np.abs(z_pct).max():
        script.problems.append(
            f'{unit.place}: OpenDSS has one resistance for each winding, and no such set gives "r_pct"'
        )
    return {
        "taps": [each.tap_pu for each in windings],
        "pct_rs": r_pct.round(13),
        **({"xhl": z_pct.imag[0]} if len(pairs) == 1 else {"xscarray": z_pct.imag}),
        "pct_noloadloss": 100 * core_pu.real,
        "pct_imag": -100 * core_pu.imag,
        "ppm_antifloat": unit.earth_reactors_ppm,
    }


def _three_phase(windings: list[_Winding], script: Script) -> tuple[dict[str, Any], tuple[int, ...]] | None:
    """With the order of the limbs. Reversing that, or every coil, may give a form that OpenDSS has."""
    for order, sign, leadlag in itertools.product(((0, 1, 2), (0, 2, 1)), (1, -1), ("lag", "lead")):
        starts, ends = np.array([[each.coils[limb][::sign] for limb in order] for each in windings]).transpose(2, 0, 1)
        deltas = (ends != ends[:, :1]).any(axis=1)
        kvs = [each.coil_kv * (1 if delta else SQRT3) for each, delta in zip(windings, deltas, strict=True)]
        if deltas[0] != deltas[1] and math.isclose(kvs[0], kvs[1]) and kvs[0] != kvs[1]:
            kvs[1] = kvs[0]
        step = 1 if deltas[0] == deltas[1] or deltas[int(kvs[0] < kvs[1])] != (leadlag == "lag") else -1
        if (np.roll(starts, -step, axis=1) == ends)[deltas].all() and all(len(set(row)) == 3 for row in starts):
            buses = [
                script.bus(each.bus, [*start, *end[: int(not delta and end[0] > 0)]])
                for each, start, end, delta in zip(windings, starts, ends, deltas, strict=True)
            ]
            properties = {"phases": 3, "windings": len(windings), "buses": buses, "kvs": kvs, "leadlag": leadlag}
            return {**properties, "conns": ["delta" if delta else "wye" for delta in deltas]}, order
    return None
