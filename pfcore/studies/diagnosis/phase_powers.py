"""What P and Q for each phase say of a load: its I2 / I1.

A leg that draws S across a voltage of unit phasor e adds conj(S) to I1 and conj(S) e^2 to I2, so

    kappa = sum(conj(S) e^2) / sum(conj(S))

This serves the meter's three phases and the model's legs alike.
"""

from typing import Any, NamedTuple

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.errors import InputError, did_you_mean, listed
from pfcore.phasors import POSITIVE
from pfcore.studies.diagnosis.effects import Effects
from pfcore.studies.rephasing.changes import ROLLS

KAPPA_ERROR = 0.004
"""Of each part of kappa, from the errors of current transformers."""

# A load of constant impedance adds its bus's u to kappa, and its true law is not known.
_ERROR_PER_U = 0.3
_ERROR_ON_ONE_LEG = 0.1


class KappaRows(NamedTuple):
    """Two real rows for each metered load, in units of their error: `matrix` theta = `values`."""

    matrix: FloatArray
    values: FloatArray
    references: list[str]


def kappa_rows(effects: Effects, powers: dict[str, ComplexArray], fitted: BoolArray) -> KappaRows:
    unknowns, case = effects.unknowns, effects.case
    positions = {load.reference: at for at, (_, load) in enumerate(unknowns.loads)}
    rows, values, references = [], [], []
    for name, mva in powers.items():
        element = _element_named(name, effects)
        mva = mva[fitted & ~np.isnan(mva).any(axis=1)]
        total = mva.sum(axis=1).conj()
        if not total.any():
            continue
        # Least squares through the origin, which also serves a load that exports at times.
        measured = np.vdot(total, mva.conj() @ POSITIVE**2) / np.vdot(total, total)
        row = np.zeros(unknowns.count, complex)
        if (at := positions.get(element.reference)) is not None:
            row[2 * at : 2 * at + 2] = 1, 1j
            recorded = _recorded_kappa(effects, unknowns.loads[at][0])
            u_pu = abs(np.nan_to_num(effects.recorded[:, case.bus(element.bus)])).mean() / 100
            error = float(np.hypot(KAPPA_ERROR, _ERROR_PER_U * u_pu))
        elif (across := _lone_leg(element)) is not None:
            recorded, error = across / across.conjugate(), _ERROR_ON_ONE_LEG
            for column, change in enumerate(unknowns.changes, unknowns.of_changes.start):
                if element.reference in (case.network.record_at(address).reference for address in change._addresses):
                    turns = (ord(change.to_phases[0]) - ord(change.from_phases[0])) % (len(ROLLS) + 1)
                    row[column] = recorded * (POSITIVE[turns] ** 2 - 1)
        else:
            raise InputError(
                f'P and Q for each phase cannot be used for "{name}". They serve a load of one or three legs, '
                "unless the profile already gives its phases",
                "measurements",
            )
        rows += [row.real / error, row.imag / error]
        values += [(measured - recorded).real / error, (measured - recorded).imag / error]
        references.append(element.reference)
    return KappaRows(np.array(rows).reshape(len(rows), unknowns.count), np.array(values), references)


def _element_named(name: str, effects: Effects) -> Any:
    """By "load.D", by its bare name, or by a bus that has no other load."""
    net, folded = effects.case.network, name.casefold()
    loads = [*net.loads, *net.tractions]
    for field in ("reference", "name", "bus"):
        found = [each for each in loads if getattr(each, field).casefold() == folded]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f'"{name}" could be {listed(each.reference for each in found)}', "measurements")
    hint = did_you_mean(name, (each.name for each in loads))
    raise InputError(f'there is no load "{name}" for the P and Q of each phase.{hint}', "measurements")


def _recorded_kappa(effects: Effects, index: int) -> complex:
    model = effects.case.model
    legs, number = model.legs, model.unknowns.number
    own = np.flatnonzero(legs.element_index == index)
    settings = np.mean(
        [
            abs(state.equations.settings) * np.sign(effects.states[0].equations.settings + 1e-30)
            for state in effects.states
        ],
        axis=0,
    )
    va = settings[legs.p[own]] - 1j * settings[legs.q[own]]
    across = _phasor(number[legs.from_node[own]]) - _phasor(number[legs.to_node[own]])
    return complex((va * across / across.conj()).sum() / va.sum()) if va.sum() else 0j


def _lone_leg(element: Any) -> complex | None:
    """The voltage across it."""
    if element.kind == "traction":
        pairs = [element.nodes] if element.connection == "single_phase" else []
    else:
        pairs = list(element.wiring.pairs)
    return complex(np.subtract(*_phasor(np.array(pairs[0])))) or None if len(pairs) == 1 else None


def _phasor(nodes: Any) -> ComplexArray:
    return np.concatenate([[0], POSITIVE, [0]])[np.minimum(nodes, 4)]
