"""Whether it matters that a script states no frequency.

OpenDSS keeps the default frequency outside the script, in the Windows registry, and `Save Circuit` does not write it.
"""

import math
from collections.abc import Iterator

from pfcore.io.opendss.classes.base import DssCircuit, ScriptObject
from pfcore.io.opendss.classes.lines import Line
from pfcore.io.opendss.classes.passives import Capacitor, Reactor
from pfcore.io.opendss.classes.sources import Vsource
from pfcore.io.opendss.translation.parts import Parts

_ADVICE = 'Give frequency_hz (--frequency-hz), or put "Set DefaultBaseFrequency" first in the script'
# Charging differs by a sixth between 50 and 60 Hz. That matters if it could move a voltage by this much.
_CHARGING_SHARE, _MATTERS_PU = 1 / 6, 1e-3


def frequency_warning(parts: Parts) -> tuple[str, ScriptObject] | None:
    """A warning and the object that it rests on, if the frequency was assumed and the answer may be wrong for it."""
    circuit = parts.circuit
    if circuit.frequency_is_known:
        return None
    assumed = f"the script states no frequency, so it is solved at {circuit.frequency_hz:g} Hz"
    for hertz, about in circuit.base_frequencies.items():
        if hertz != circuit.frequency_hz:
            return f'{assumed}, but "basefreq" here is {hertz:g} Hz. {_ADVICE}', about
    if circuit.base_frequencies:
        return None
    for what, about in _depending_on_frequency(circuit, parts):
        return f"{assumed}. That sets {what}. {_ADVICE}", about
    return None


def _depending_on_frequency(circuit: DssCircuit, parts: Parts) -> Iterator[tuple[str, ScriptObject]]:
    lines = [line for line in circuit.all(Line) if line.enabled and line in parts.terminals]
    yield from (("the reactance of this line's geometry", line) for line in lines if line.from_cross_section)
    for bank in circuit.all(Capacitor):
        if bank.enabled and bank.given_by != "kvar":
            yield "the kvar of this capacitance", bank
    yield from (('the reactance of "lmh"', each) for each in circuit.all(Reactor) if each.enabled and each.in_henries)
    # An upper bound: all the charging flows through the source and through every line.
    charging_mvar, per_mvar = [], sum(1 / source.mvasc3 for source in circuit.all(Vsource)[:1])
    for line in lines:
        kv, length = parts.bus_kv[parts.terminals[line][0][0]], line.length / line.length_per_unit
        charging_mvar.append(2e-9 * math.pi * circuit.frequency_hz * abs(line.constants.c[0][0]) * length * kv * kv)
        per_mvar += abs(line.constants.x[0][0]) * length / (kv * kv)
    if _CHARGING_SHARE * sum(charging_mvar) * per_mvar > _MATTERS_PU:
        yield "the lines' charging, most of all this one's", lines[charging_mvar.index(max(charging_mvar))]
