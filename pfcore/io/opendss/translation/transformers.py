"""Transformers."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from pfcore.elements.transformer import Transformer as NativeTransformer
from pfcore.elements.winding import Winding
from pfcore.io.opendss.classes.base import leg_kv
from pfcore.io.opendss.classes.transformers import Transformer
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.parts import Nodes, Parts, pattern_of, rated_kv, tidy
from pfcore.record import unchecked_copy

_SOLID_OHM = 1e-6
_DESIGN = attrgetter(
    *("phases", "deltas", "kvs", "kvas", "taps", "pct_rs", "pct_xs", "rneuts", "xneuts", "pct_noloadloss", "pct_imag"),
    *("ppm_antifloat", "leadlag", "xrconst", "basefreq", "enabled", "is_regulated"),
)


def add_transformer(unit: Transformer, parts: Parts) -> None:
    terminals = parts.behind_switches(unit) if unit.opened else parts.terminals[unit]
    buses, nodes = zip(*terminals, strict=True)
    key = _DESIGN(unit), nodes
    if (pattern := parts.patterns.get(key)) is None:
        pattern = parts.patterns[key] = _pattern(unit, nodes)
    windings = tuple([unchecked_copy(winding, {"bus": buses[k]}) for k, winding in enumerate(pattern.windings)])
    parts.keep(unit, unchecked_copy(pattern, {"name": unit.name, "windings": windings}))


def _pattern(unit: Transformer, nodes: Sequence[Nodes]) -> NativeTransformer:
    ratio = unit.frequency_ratio
    r_pct = tuple(tidy((a + b) * (ratio if unit.xrconst else 1)) for a, b in itertools.combinations(unit.pct_rs, 2))
    x_pct = tuple(x * ratio for x in unit.pct_xs)
    direction = _delta_direction(unit)
    used = [each[:3] if delta else each for each, delta in zip(nodes, unit.deltas, strict=True)]
    by_clock = unit.phases == 3 and all(len(set(each)) == len(each) for each in used)
    # A regulator senses the first coil, which a clock number does not pin down.
    by_clock &= not (unit.is_regulated and direction < 0)
    return pattern_of(
        NativeTransformer,
        name=unit.name,
        windings=tuple(
            pattern_of(Winding, **_winding(unit, k, each, direction, by_clock=by_clock)) for k, each in enumerate(nodes)
        ),
        rating_mva=unit.kvas[0] / 1000,
        x_pct=x_pct if len(x_pct) > 1 else x_pct[0],
        r_pct=r_pct if len(r_pct) > 1 else r_pct[0],
        no_load_loss_pct=unit.pct_noloadloss,
        magnetising_pct=unit.pct_imag / ratio,
        core_winding=2 if unit.pct_noloadloss or unit.pct_imag else 1,
        earth_reactors_ppm=unit.ppm_antifloat,
        in_service=unit.enabled,
    )


def _delta_direction(unit: Transformer) -> int:
    """1 if each delta coil runs to the next conductor, -1 if to the one before."""
    if unit.deltas[0] == unit.deltas[1]:
        return 1
    high_side_is_delta = unit.deltas[unit.kvs[0] < unit.kvs[1]]
    return -1 if high_side_is_delta == (unit.leadlag == "lag") else 1


def _winding(unit: Transformer, k: int, nodes: Nodes, direction: int, *, by_clock: bool) -> dict[str, Any]:
    phases, delta = unit.phases, unit.deltas[k]
    starts, star = nodes[:phases], nodes[-1]
    fields: dict[str, Any] = {"nodes": starts, "connection": "delta" if delta else "wye"}
    if by_clock:
        fields["clock"] = direction * (delta - unit.deltas[0]) % 12 or None
    if delta and phases == 1 and nodes[0] != star:
        fields["nodes"] = nodes
    elif delta and not by_clock:
        around = max(phases, 3) if phases > 1 else 1
        ends = [nodes[(p + direction) % around] for p in range(phases)]
        fields = {"coils": tuple(zip(starts, ends, strict=True))}
    elif not delta and len({*starts, star}) <= phases:
        if star and unit.rneuts[k] >= 0:
            raise ScriptError(f"winding {k + 1} names a node twice")
        fields = {"coils": tuple((start, star) for start in starts)}
    elif not delta and star:
        fields["neutral_node"] = star
        if unit.rneuts[k] >= 0:
            fields["earthing_ohm"] = complex(unit.rneuts[k], unit.xneuts[k] * unit.frequency_ratio) or _SOLID_OHM
    coil_kv = leg_kv(unit.kvs[k], phases, delta=delta)
    return fields | {
        "bus": "bus",
        "kv": coil_kv if "coils" in fields else rated_kv(coil_kv, fields),
        "tap_pu": unit.taps[k],
        "rating_mva": None if unit.kvas[k] == unit.kvas[0] else unit.kvas[k] / 1000,
    }
