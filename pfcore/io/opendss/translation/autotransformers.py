"""Autotransformers. OpenDSS describes a series and a common coil, each with a tap; pfcore, the two terminals.

With s the series coil's share of the turns between the high terminal and the star point, the high terminal's voltage
less the common coil's is s times the series coil's less the common coil's, all in per unit. So in the matrix of
impedances seen from the common coil, the series coil's row and column are multiplied by s.
"""

import itertools
from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements.transformer import Transformer
from pfcore.elements.winding import Winding
from pfcore.io.opendss.classes.base import leg_kv
from pfcore.io.opendss.classes.transformers import AutoTrans
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.parts import Nodes, Parts, tidy

# Anti-floating reactors that draw this share of the rating move a voltage by about 1e-5 pu.
_MAX_UNNOTICED_PPM = 100.0


def add_autotransformer(unit: AutoTrans, parts: Parts) -> None:
    if unit.opened:
        raise ScriptError("open conductors are not supported. Disable it, or open a switch beside it")
    high_kv, common_kv = unit.kvs[:2]
    series_kv = (high_kv - common_kv) * unit.taps[0]
    turns_kv = series_kv + common_kv * unit.taps[1]
    if high_kv == common_kv or turns_kv <= 0:
        raise ScriptError("the first two windings need different voltages, or there is no series coil")
    if unit.ppm_antifloat * (high_kv / (high_kv - common_kv)) ** 2 > _MAX_UNNOTICED_PPM:
        parts.warning('"ppm_antifloat" draws far more in OpenDSS than here, the series coil being so small', unit)
    if len(unit.kvs) > 3:
        parts.warning(
            'OpenDSS refers "xscarray" to the series coil rightly only for three windings. So does pfcore', unit
        )
    phases, ((high_bus, high_nodes), (bus, nodes), *others) = unit.phases, parts.terminals[unit]
    star = nodes[phases]
    if not star and any(nodes[phases:]):
        raise ScriptError("the common coils must end on one node")
    high = {"bus": high_bus, "nodes": high_nodes[:phases], "kv": high_kv, "tap_pu": tidy(turns_kv / high_kv)}
    common = {"bus": bus, "nodes": nodes[:phases], "kv": common_kv, "tap_pu": unit.taps[1]}
    windings = [high, common, *(_tertiary(unit, k, *terminal) for k, terminal in enumerate(others, 2))]
    for winding, kva in zip(windings, unit.kvas, strict=True):
        winding["rating_mva"] = None if kva == unit.kvas[0] else kva / 1000
    # The star point belongs to the first winding, and a neutral node to the common winding's bus.
    order = [1, 0, *range(2, len(windings))] if star else list(range(len(windings)))
    windings[order[0]] |= {"connection": "wye", "neutral_node": star or None}
    windings[order[1]] |= {"connection": "auto"}
    z_pct = _terminal_impedances_pct(unit, series_kv / turns_kv)
    pairs = [z_pct[pair] for pair in itertools.combinations(order, 2)]
    r_pct, x_pct = (tuple(map(tidy, parts_pct)) for parts_pct in (np.real(pairs), np.imag(pairs)))
    taken = unit.name.lower() in parts.circuit.objects["Transformer"]
    record = Transformer(
        name=f"{unit.name} (AutoTrans)" if taken else unit.name,
        windings=tuple(Winding(**windings[k]) for k in order),
        rating_mva=unit.kvas[0] / 1000,
        x_pct=x_pct if len(pairs) > 1 else x_pct[0],
        r_pct=r_pct if len(pairs) > 1 else r_pct[0],
        no_load_loss_pct=unit.pct_noloadloss,
        magnetising_pct=unit.pct_imag / unit.frequency_ratio,
        core_winding=order.index(1) + 1 if unit.pct_noloadloss or unit.pct_imag else 1,
        earth_reactors_ppm=unit.ppm_antifloat,
        in_service=unit.enabled,
    )
    parts.keep(unit, record)


def _tertiary(unit: AutoTrans, k: int, bus: str, nodes: Nodes) -> dict[str, Any]:
    phases, delta = unit.phases, unit.deltas[k]
    starts, ends = nodes[:phases], nodes[phases:]
    fields = {"bus": bus, "kv": unit.kvs[k], "tap_pu": unit.taps[k]}
    if phases == 3 and len(set(starts)) == 3 and (delta or not any(ends)):
        return fields | {"nodes": starts, "connection": "delta" if delta else "wye", "clock": 1 if delta else None}
    if delta and phases > 1:
        ends = nodes[1 : phases + 1] if phases == 2 else starts[1:] + starts[:1]
    return fields | {"coils": tuple(zip(starts, ends, strict=True)), "kv": leg_kv(unit.kvs[k], phases, delta=delta)}


def _terminal_impedances_pct(unit: AutoTrans, series_share: float) -> ComplexArray:
    """Between each pair of terminals, with the taps as they are."""
    count, ratio = len(unit.kvs), unit.frequency_ratio
    x, r = np.zeros((count, count)), np.add.outer(unit.pct_rs, unit.pct_rs) * (ratio if unit.xrconst else 1)
    x[np.triu_indices(count, 1)] = np.multiply(unit.pct_xs, ratio)
    # OpenDSS refers the nameplate's values to the series coil at rated turns; the first tertiary's reactance only.
    rated_share = 1 - unit.kvs[1] / unit.kvs[0]
    if count > 2:
        # It takes the third reactance for that of windings 2 and 3, which with four windings it is not.
        third = unit.pct_xs[2] * ratio
        x[0, 2] = (x[0, 1] * (1 - rated_share) / rated_share + x[0, 2] - third * (1 - rated_share)) / rated_share
    z = np.triu(r + 1j * x, 1)
    z[0, 1] /= rated_share**2
    z += z.T
    scale = np.array([series_share, *[1.0] * (count - 1)])
    from_common = (z[1, :, None] + z[1, None, :] - z) / 2 * np.outer(scale, scale)
    own = from_common.diagonal()
    return own[:, None] + own[None, :] - 2 * from_common
