"""Capacitors, reactors and faults, as banks, earthings, series elements or matrices."""

import itertools

import numpy as np

from pfcore.arrays import ComplexArray
from pfcore.elements import banks, series
from pfcore.io.opendss.classes.base import leg_kv
from pfcore.io.opendss.classes.passives import Capacitor, Fault, Passive, Reactor
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.translation.parts import PHASES, Parts, Terminal, rated_kv, tidy, wiring
from pfcore.phasors import SQRT3

_A = complex(-0.5, 0.866025)
"""As OpenDSS rounds it."""


def add_capacitor(bank: Capacitor, parts: Parts) -> None:
    ratio = bank.frequency_ratio
    per_uf = 1e-6j * bank.omega * ratio
    # In a delta the series impedance lies in each phase's lead, not in the legs.
    leads = {3: 3, 1: 1}.get(bank.phases, 0) if bank.conn else 1
    series_ohms = [complex(r, xl * ratio) for r, xl in zip(bank.r, bank.xl, strict=True)]
    if any(series_ohms) and (not leads or bank.miswiring or bank.given_by == "cmatrix"):
        raise ScriptError('"r", "xl" and "harm" are not supported with "cmatrix", or in a delta of this many phases')
    states = [on and not bank.is_wholly_open for on in bank.states]
    if bank.given_by == "cmatrix":
        y_step = per_uf * _sized(bank.cmatrix, bank)
        return _add_matrix(bank, _inverse(sum(states) * y_step), parts) if any(states) else _add_legs(bank, None, parts)
    if bank.conn and len(states) > 1 and (bank.is_controlled or any(series_ohms)):
        parts.warning("each step of this delta bank counts once here, where OpenDSS counts earlier steps again", bank)
    elif bank.conn and sum(states) > 1:
        parts.warning("OpenDSS counts the earlier steps of a delta bank again with each step, and so does pfcore", bank)
        total_uf = sum(itertools.accumulate(itertools.compress(bank.cuf, states)))
        return _add_legs(bank, 1 / (per_uf * total_uf) if total_uf else None, parts)
    if len(set(zip(bank.cuf, series_ohms, strict=True))) == 1 and bank.cuf[0] > 0:
        count = len(states)
        fields = {"steps": count, "steps_on": None if all(states) else sum(states)}
        if _add_bank(bank, 1 / (per_uf * bank.cuf[0] * count), leads * series_ohms[0] / count, parts, **fields):
            return None
    each = zip(bank.cuf, series_ohms, states, strict=True)
    y = sum(per_uf * uf / (1 + per_uf * uf * leads * z) for uf, z, on in each if on)
    return _add_legs(bank, 1 / y if y else None, parts)


def add_reactor(reactor: Reactor, parts: Parts) -> None:
    ratio, hertz = reactor.frequency_ratio, parts.circuit.frequency_hz
    if reactor.given_by == "matrix":
        r, x = _sized(reactor.rmatrix, reactor), ratio * _sized(reactor.xmatrix, reactor)
        _add_matrix(reactor, _inverse(_inverse(r) + _inverse(1j * x)) if reactor.parallel else r + 1j * x, parts)
    elif reactor.given_by == "sequence":
        z0, z1, z2, size = reactor.z0, reactor.z1, reactor.z2, reactor.phases
        z = np.eye(size) * (z1 if size == 1 else z0 + z1 + z2) / 3
        if size == 3:
            z += np.roll(np.eye(3), 1, axis=1) * (z0 + _A * z1 + _A**2 * z2) / 3
            z += np.roll(np.eye(3), 2, axis=1) * (z0 + _A**2 * z1 + _A * z2) / 3
        _add_matrix(reactor, z.real + 1j * ratio * z.imag, parts)
    elif reactor.is_wholly_open or (reactor.given_by == "kvar" and not reactor.kvar):
        _add_legs(reactor, None, parts)
    else:
        r_scale, x_scale = (float(curve.at(hertz)) if curve else 1.0 for curve in (reactor.rcurve, reactor.lcurve))
        z_ohm = complex(reactor.r * r_scale, reactor.x * x_scale * ratio)
        _add_legs(reactor, z_ohm * reactor.rp / (z_ohm + reactor.rp) if reactor.rp else z_ohm, parts)


def add_fault(fault: Fault, parts: Parts) -> None:
    if fault.ontime > 0 or fault.is_wholly_open:
        _add_legs(fault, None, parts)
    elif fault.gmatrix:
        _add_matrix(fault, _inverse(_sized(fault.gmatrix, fault)), parts)
    else:
        _add_legs(fault, complex(fault.r), parts)


def _sized(matrix: tuple[tuple[float, ...], ...], element: Passive) -> ComplexArray:
    if len(matrix) != element.phases:
        raise ScriptError(f"a matrix is missing, or was given before the {element.phases} phases")
    return np.array(matrix, complex)


def _inverse(matrix: ComplexArray) -> ComplexArray:
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise ScriptError("a singular matrix is not supported. Give its legs as separate elements")
    return np.linalg.inv(matrix).astype(np.complex128)


def _closed_legs(element: Passive, parts: Parts) -> list[Terminal]:
    """The terminals without the open legs, which become an open switch so that their nodes are still listed."""
    opened = {conductor for _, conductor in element.opened}

    def chosen(*, is_open: bool) -> list[Terminal]:
        return [
            (bus, tuple(node for k, node in enumerate(nodes) if (k in opened) == is_open))
            for bus, nodes in parts.terminals[element]
        ]

    if len(opened) == element.phases:
        return parts.behind_switches(element)
    (bus, nodes), (far_bus, far_nodes) = chosen(is_open=True)
    far_bus = far_bus if any(far_nodes) else bus
    parts.add(series.Switch, element, from_bus=bus, to_bus=far_bus, nodes=nodes, to_nodes=far_nodes, closed=False)
    return chosen(is_open=False)


def _ends(element: Passive, parts: Parts, *, coupled: bool = False) -> tuple[Terminal, Terminal]:
    """The two ends of the legs. Earth is the same on any bus."""
    if element.opened and not element.is_wholly_open:
        remaining = parts.behind_switches(element) if coupled or element.conn else _closed_legs(element, parts)
        parts.terminals[element], element.opened = remaining, frozenset()
    (bus, nodes), *rest = parts.terminals[element]
    if element.conn:
        return (bus, nodes[: element.phases]), (bus, (nodes[1:] + nodes[:1])[: element.phases])
    return (bus, nodes), (rest[0][0] if any(rest[0][1]) else bus, rest[0][1])


def _add_bank(element: Passive, z_ohm: complex, series_ohm: complex, parts: Parts, **steps: int | None) -> bool:
    """Add legs of the reactance `z_ohm` as a shunt bank, if that is how they are connected."""
    (bus, nodes), (far_bus, far_nodes) = _ends(element, parts)
    fields = wiring(tuple(zip(nodes, far_nodes, strict=True))) if bus == far_bus else None
    if fields is None or series_ohm.real < 0:
        return False
    kv = leg_kv(element.kv, element.phases, delta=element.conn)
    if element.given_by != "kvar":
        kv = parts.bus_kv[bus] / (SQRT3 if fields["connection"] == "wye" else 1)
    q_mvar = tidy(len(nodes) * kv**2 / abs(z_ohm))
    kind = banks.Reactor if z_ohm.imag > 0 else banks.Capacitor
    parts.add(kind, element, bus=bus, **fields, kv=rated_kv(kv, fields), q_mvar=q_mvar, series_ohm=series_ohm, **steps)
    return True


def _add_legs(element: Passive, z_ohm: complex | None, parts: Parts) -> None:
    """Equal legs that are not coupled. None means that they are open."""
    (bus, nodes), (far_bus, far_nodes) = _ends(element, parts)
    ends = {"from_bus": bus, "to_bus": far_bus, "nodes": nodes, "to_nodes": far_nodes}
    if bus == far_bus and nodes == far_nodes:
        parts.warning("both ends of this element are on the same nodes, so it is left out", element)
    elif z_ohm is None:
        parts.add(series.Switch, element, **ends, closed=False)
    elif z_ohm.real < 0:
        _add_matrix(element, np.diag(np.full(len(nodes), z_ohm, complex)), parts)
    elif far_nodes == (0,) and nodes[0] and (nodes[0] not in PHASES or not z_ohm.imag):
        parts.add(series.Earthing, element, bus=bus, node=nodes[0], z_ohm=z_ohm)
    elif not z_ohm.imag or not _add_bank(element, 1j * z_ohm.imag, z_ohm.real, parts):
        kind = series.SeriesCapacitor if z_ohm.imag < 0 else series.SeriesReactor
        parts.add(kind, element, **ends, r_ohm=z_ohm.real, x_ohm=abs(z_ohm.imag))


def _add_matrix(element: Passive, z_ohm: ComplexArray, parts: Parts) -> None:
    if element.is_wholly_open:
        _add_legs(element, None, parts)
        return
    if element.conn:
        raise ScriptError("a delta connection of an element given by matrices or sequence values is not supported")
    (bus, nodes), (far_bus, far_nodes) = _ends(element, parts, coupled=True)
    active = bool(np.linalg.eigvalsh(z_ohm + z_ohm.conj().T)[0] < -1e-6 * np.abs(z_ohm).max())
    if active:
        parts.warning("its impedance is not passive, so it could deliver power", element)
    ends = {"from_bus": bus, "to_bus": far_bus, "nodes": nodes, "to_nodes": far_nodes}
    matrices = {"r_ohm": z_ohm.real.tolist(), "x_ohm": z_ohm.imag.tolist()}
    parts.add(series.Impedance, element, **ends, **matrices, allow_non_passive=active)
