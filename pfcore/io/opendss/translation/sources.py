"""Voltage and current sources."""

import cmath
import math
from typing import Any

from pfcore.elements.source import CurrentSource, Source
from pfcore.io.opendss.classes.sources import Isource, Vsource
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.parts import Parts, tidy
from pfcore.phasors import SQRT3

_UNEARTHED_RATIO = 1e13
"""Of Z0 to Z1, beyond which Z1 is lost in the round-off of the phase matrix."""


def _feed(source: Vsource | Isource, parts: Parts) -> dict[str, Any]:
    switched_off = source.is_wholly_open
    (bus, nodes), (return_bus, return_nodes) = (
        parts.terminals[source] if switched_off else parts.behind_switches(source)
    )
    fields = {"bus": bus, "nodes": nodes, "angle_deg": source.angle, "in_service": source.enabled and not switched_off}
    if any(return_nodes):
        fields |= {"return_bus": None if return_bus == bus else return_bus, "return_nodes": return_nodes}
    if source.phases > 1 and (source.phases, source.sequence) != (3, 1):
        step_deg = 120 if isinstance(source, Isource) and source.phases == 2 else 360 / source.phases
        fields["phase_angles_deg"] = [-step_deg * source.sequence * k for k in range(source.phases)]
    return fields


def _is_in_tune(source: Vsource | Isource) -> bool:
    return abs(source.frequency - source.circuit.frequency_hz) <= 1e-3


def add_voltage_source(source: Vsource, parts: Parts) -> None:
    if not _is_in_tune(source):
        raise ScriptError(
            f"its frequency is {source.frequency:g} Hz, but the circuit's is {source.circuit.frequency_hz:g} Hz, "
            'so it gives no voltage. Begin the script with "Set DefaultBaseFrequency"'
        )
    ratio, phases = source.frequency_ratio, source.phases
    z1, z2, z0 = source.z1, source.z2, source.z0
    if ratio != 1:
        # OpenDSS scales the imaginary part of the phase matrix, which mixes the sequences if they differ.
        z1, z2, z0 = (((1 + ratio) * a + (1 - ratio) * b.conjugate()) / 2 for a, b in ((z1, z2), (z2, z1), (z0, z0)))
    if source.model == "ideal" and ratio <= 1:
        z1 = z2 = z0 = source.puzideal * source.base_ohm
    elif cmath.isnan(z0):
        raise ScriptError("no zero-sequence impedance fits its fault levels: the one-phase level is too high")
    is_unearthed = phases == 3 and not any(parts.terminals[source][1][1]) and abs(z0) > _UNEARTHED_RATIO * abs(z1) > 0
    if is_unearthed:
        parts.warning("its zero-sequence impedance is too large for OpenDSS's arithmetic. Here it is unearthed", source)
        z0 = z1
    if phases == 1:
        z1 = z2 = z0 = (2 * z1 + z0) / 3
    elif phases != 3 and z2 != z1:
        z1 = z2 = z0 = (z1 + z2 + z0) / 3
    native = parts.add(
        Source,
        source,
        **_feed(source, parts),
        kv=source.basekv if phases == 1 else tidy(source.basekv * SQRT3 / (2 * math.sin(math.pi / phases))),
        v_pu=source.pu,
        z1_ohm=z1,
        z2_ohm=None if z2 == z1 else z2,
        z0_ohm=None if z0 == z1 else z0,
        earthed=not is_unearthed,
        allow_non_passive=min(z1.real, z2.real, z0.real) < 0,
    )
    if shape := parts.columns.shape_of(source):
        phase_kv = source.basekv / (1 if phases == 1 else 2 * math.sin(math.pi / phases))
        values = parts.columns.sampled(shape, shape.y)
        parts.columns.values[f"source.{native.name}.v_pu"] = values / (phase_kv if shape.useactual else 1)


def add_current_source(source: Isource, parts: Parts) -> None:
    shape = parts.columns.shape_of(source)
    column = shape and parts.columns.multiplier(shape)
    amps = source.amps if _is_in_tune(source) else 0.0
    parts.add(CurrentSource, source, **_feed(source, parts), current_a=amps, shape=column)
