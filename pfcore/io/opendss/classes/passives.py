"""Capacitors, reactors and faults: in series, or to earth."""

import math
from typing import ClassVar, Self

from pfcore.io.opendss.classes.base import DssCircuit, Element, Reader, conductor_count, earthed, leg_kv
from pfcore.io.opendss.classes.shapes import XYCurve
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.values import Matrix, impedance, is_delta, number, positive, symmetric_matrix, whole

MAX_STEPS = 1000

_RATINGS = "normamps emergamps faultrate pctperm repair"


class Passive(Element):
    conn = False
    """True for delta."""
    kv = 12.47
    given_by = "kvar"
    conductors = 3
    _in_series = False
    _dropped_terminal = False
    """`conn=delta` makes OpenDSS forget the second terminal, and its bus."""

    @property
    def terminals(self) -> int:  # type: ignore[override]
        return 1 if self.conn else 2

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.basefreq

    def set_conn(self, text: str) -> None:
        self.conn = is_delta(text)
        self._count_conductors()
        if self._dropped_terminal and not self.conn:
            self.bus2 = ""
        self._dropped_terminal = self.conn

    def _count_conductors(self) -> None:
        self.conductors, self.miswiring = self.phases + (self.conn and self.phases < 3), ""

    def set_phases(self, text: str) -> None:
        self.phases = conductor_count(text)
        self._count_conductors()

    def take_after(self, other: Self) -> None:
        before = self.phases
        super().take_after(other)
        if self.phases != before:
            self.conductors = self.phases
        if self.conn and self.conductors == self.phases < 3:
            self.miswiring = '"like" does not copy the number of conductors. Give "conn" after it'

    def kept_once_built(self) -> str:
        of_all = "basefreq rcurve lcurve ontime"
        return f"{of_all} r xl harm" if isinstance(self, Capacitor) else of_all

    def after_bus1(self) -> None:
        if not self._in_series:
            self.bus2 = earthed(self.bus1, self.phases)

    def after_bus2(self) -> None:
        self._in_series |= self.bus1.partition(".")[0].lower() != self.bus2.partition(".")[0].lower()

    def branch_ohm(self, kvar: float) -> float:
        return 1000 * leg_kv(self.kv, self.phases, delta=self.conn) ** 2 * self.phases / kvar


class Capacitor(Passive):
    """Each tuple has an item for each step."""

    kind = "Capacitor"
    properties = f"bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states {_RATINGS} basefreq enabled like"
    without_effect = _RATINGS
    readers: ClassVar[dict[str, Reader]] = {"kv": positive}
    copied = "kvar cuf r xl harm states kv conn given_by cmatrix"
    kvar: tuple[float, ...] = (1200.0,)
    cuf: tuple[float, ...] = (0.0,)
    r: tuple[float, ...] = (0.0,)
    xl: tuple[float, ...] = (0.0,)
    harm: tuple[float, ...] = (0.0,)
    states: tuple[bool, ...] = (True,)
    cmatrix: Matrix = ()
    _tuned = is_controlled = False

    def _by_step(self, text: str) -> tuple[float, ...]:
        steps = len(self.states)
        return (self.circuit.files.numbers(text, steps) + (0.0,) * steps)[:steps]

    def set_kvar(self, text: str) -> None:
        self.kvar, self.given_by = self._by_step(text), "kvar"

    def set_cuf(self, text: str) -> None:
        self.cuf, self.given_by = self._by_step(text), "cuf"

    def set_cmatrix(self, text: str) -> None:
        self.cmatrix, self.given_by = symmetric_matrix(text, self.phases), "cmatrix"

    def set_r(self, text: str) -> None:
        self.r = self._by_step(text)

    def set_xl(self, text: str) -> None:
        self.xl, self._tuned = self._by_step(text), False
        self._damp()

    def _damp(self) -> None:
        self.r = tuple(r or abs(xl) / 1000 for r, xl in zip(self.r, self.xl, strict=True))

    def set_harm(self, text: str) -> None:
        self.harm, self._tuned = self._by_step(text), True

    def set_states(self, text: str) -> None:
        self.states = tuple(state == 1 for state in self._by_step(text))

    def set_numsteps(self, text: str) -> None:
        steps, before = whole(text, 1, MAX_STEPS), len(self.states)
        if 1 < before < steps:
            raise ScriptError(f"OpenDSS leaves steps undefined that are added to the {before} given before")
        if before == 1:
            share = steps if self.given_by == "kvar" else 1
            self.kvar, self.r, self.xl = (self.kvar[0] / share,), (self.r[0] * share,), (self.xl[0] * share,)
            self.states = (True,)
        for attribute in ("kvar", "cuf", "r", "xl", "harm", "states"):
            items = getattr(self, attribute)
            setattr(self, attribute, (items + items[-1:] * steps)[:steps])

    def finish(self) -> None:
        if self.given_by == "kvar":
            self.cuf = (1e6 * self.kvar[0] / (self.omega * self.branch_ohm(1.0)),) * len(self.states)
        if self._tuned:
            pairs = zip(self.cuf, self.harm, strict=True)
            self.xl = tuple(1e6 / (self.omega * uf * harmonic**2) if harmonic else 0.0 for uf, harmonic in pairs)
            self._damp()


class Reactor(Passive):
    kind = "Reactor"
    properties = (
        f"bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh {_RATINGS} "
        "basefreq enabled like"
    )
    without_effect = _RATINGS
    readers: ClassVar[dict[str, Reader]] = {
        **Capacitor.readers,
        **dict.fromkeys(["z1", "z2", "z0"], impedance),
    }
    copied = "r x rp parallel kvar kv conn given_by z1 z2 z0 z2_given z0_given rcurve lcurve rmatrix xmatrix"
    kvar, r, x, rp = 100.0, 0.0, 1555.009, 0.0
    z1 = z2 = z0 = 0j
    parallel = in_henries = z2_given = z0_given = False
    rmatrix: Matrix = ()
    xmatrix: Matrix = ()
    rcurve: XYCurve | None = None
    lcurve: XYCurve | None = None

    def after_kvar(self) -> None:
        self.given_by = "kvar"

    def after_x(self) -> None:
        self.given_by = "ohm"

    def set_z(self, text: str) -> None:
        z = impedance(text)
        self.r, self.x, self.given_by = z.real, z.imag, "ohm"

    def set_lmh(self, text: str) -> None:
        self.x, self.given_by = self.omega * number(text) / 1000, "ohm"
        self.in_henries = True

    def set_rmatrix(self, text: str) -> None:
        self.rmatrix, self.given_by = symmetric_matrix(text, self.phases), "matrix"

    def set_xmatrix(self, text: str) -> None:
        self.xmatrix, self.given_by = symmetric_matrix(text, self.phases), "matrix"

    def after_z1(self) -> None:
        self.given_by = "sequence"
        self.z2, self.z0 = self.z2 if self.z2_given else self.z1, self.z0 if self.z0_given else self.z1

    def after_z2(self) -> None:
        self.z2_given = True

    def after_z0(self) -> None:
        self.z0_given = True

    def set_rcurve(self, text: str) -> None:
        self.rcurve = self.circuit.find(XYCurve, text)

    def set_lcurve(self, text: str) -> None:
        self.lcurve = self.circuit.find(XYCurve, text)

    def finish(self) -> None:
        if self.given_by == "kvar" and self.kvar:
            self.x = self.branch_ohm(self.kvar)


class Fault(Passive):
    kind = "Fault"
    properties = f"bus1 bus2 phases r %stddev gmatrix ontime temporary minamps {_RATINGS} basefreq enabled like"
    without_effect = f"%stddev temporary minamps {_RATINGS}"
    copied = "r gmatrix ontime"
    r, ontime = 0.0001, 0.0
    gmatrix: Matrix = ()

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.phases = self.conductors = 1

    def after_bus1(self) -> None:
        if not self._in_series:
            self.bus2 = earthed(self.bus1, 3)

    def after_r(self) -> None:
        self.r, self.gmatrix = self.r or 0.0001, ()

    def set_gmatrix(self, text: str) -> None:
        self.gmatrix = symmetric_matrix(text, self.phases)
