"""Loads and generators."""

import math
import sys
from typing import ClassVar, Self

from pfcore.io.opendss.classes.base import Element, Reader, conductor_count, engines_differ, leg_kv
from pfcore.io.opendss.classes.shapes import GrowthShape, LoadShape, Shaped
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.values import Choice, is_delta, number, positive, power_factor, reactive_ratio, whole

_ZIPV_VALUES = 7


class Injection(Element, Shaped):
    """An element that draws or delivers a set power."""

    readers: ClassVar[dict[str, Reader]] = {"kv": positive, "conn": is_delta, "pf": power_factor}
    kv = 12.47
    conn = False
    """True for delta."""
    base_kv = 7.2
    """Derived from `kv` only when certain properties are given."""
    model = 1
    vminpu, vmaxpu = 0.9, 1.1
    conductors = 4

    def _count_conductors(self) -> None:
        self.conductors, self.miswiring = self.phases + (not self.conn or self.phases < 3), ""

    def set_phases(self, text: str) -> None:
        self.phases = conductor_count(text)
        self._count_conductors()

    def after_kv(self) -> None:
        self.base_kv = leg_kv(self.kv, self.phases, delta=False)

    def after_conn(self) -> None:
        self._count_conductors()
        self.after_kv()

    def take_after(self, other: Self) -> None:
        phases, conductors = self.phases, self.conductors
        super().take_after(other)
        self._count_conductors()
        if self.phases != phases:
            conductors = self.conductors if isinstance(self, Load) else self.phases
        if conductors != self.conductors:
            self.conductors = conductors
            self.miswiring = '"like" does not copy the number of conductors. Give "conn" after it'


class Load(Injection):
    kind = "Load"
    properties = (
        "phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class vminpu vmaxpu vminnorm "
        "vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts cvrvars kwh kwhdays cfactor cvrcurve numcust zipv "
        "%seriesrl relweight vlowpu puxharm xrharm spectrum basefreq enabled like"
    )
    without_effect = (
        "rneut xneut class vminnorm vminemerg %mean %stddev numcust %seriesrl relweight puxharm xrharm spectrum"
    )
    readers: ClassVar[dict[str, Reader]] = {
        **Injection.readers,
        "model": lambda text: whole(text, 1, 8),
        "status": Choice.of("variable fixed exempt"),
        "kwhdays": positive,
    }
    copied = (
        "conn kv base_kv vlowpu vminpu vmaxpu kw kva kvar given_by pf cvrcurve daily duty yearly growth model "
        "status allocationfactor xfkva cvrwatts cvrvars zipv"
    )
    design = "phases kv conn model status vminpu vmaxpu vlowpu cvrwatts cvrvars"
    apart_from_design = "bus1 kw kvar pf kva xfkva allocationfactor kwh yearly daily duty enabled"
    kw, pf, kva = 10.0, 0.88, 10 / 0.88
    kvar = fixed_kvar = kw * reactive_ratio(pf)
    """Models 6 and 7 keep the Q of the last edit, which a later allocation does not reach."""
    given_by = "kw"
    pf_given = _pf_changed = False
    _pf_is_left_over = False
    """Whether `kw=0 kvar=0` has left the power factor as it was, where EPRI's engine makes it 1."""
    status = "variable"
    vlowpu, vminpu, vmaxpu = 0.5, 0.95, 1.05
    cvrwatts, cvrvars = 1.0, 2.0
    xfkva, allocationfactor = 0.0, 0.5
    kwh, kwhdays, cfactor = 0.0, 30.0, 4.0
    zipv: tuple[float, ...] = ()
    growth: GrowthShape | None = None
    cvrcurve: LoadShape | None = None

    def set_phases(self, text: str) -> None:
        self.phases = conductor_count(text)
        self.after_conn()

    def after_kv(self) -> None:
        self.base_kv = leg_kv(self.kv, self.phases, delta=self.conn)

    def set_kw(self, text: str) -> None:
        self.kw, self.given_by = number(text), "kw"

    def after_kvar(self) -> None:
        self.given_by, self.pf_given = "kvar", False

    def after_kva(self) -> None:
        self.given_by = "kva"

    def after_pf(self) -> None:
        self.pf_given = self._pf_changed = True
        self._pf_is_left_over = False

    def after_xfkva(self) -> None:
        self.given_by = "allocation"
        if self.xfkva > 0:
            self.kw = self.xfkva * self.allocationfactor * abs(self.pf)
            self.kvar = self.kw * reactive_ratio(self.pf)

    def after_kwh(self) -> None:
        self.given_by = "allocation"
        self.kw = self.cfactor * self.kwh / (24 * self.kwhdays)
        self.kvar = self.kw * reactive_ratio(self.pf)

    after_allocationfactor = after_xfkva
    after_kwhdays = after_cfactor = after_kwh

    def take_peak(self, shape: LoadShape) -> None:
        self.kw, self.kvar, self.given_by = shape.pmax, shape.qmax, "kw" if self.pf_given else "kvar"

    def set_growth(self, text: str) -> None:
        self.growth = self.circuit.find(GrowthShape, text)

    def set_cvrcurve(self, text: str) -> None:
        self.cvrcurve = self.circuit.find(LoadShape, text)

    def set_zipv(self, text: str) -> None:
        given = self.circuit.files.numbers(text, _ZIPV_VALUES)
        if len(given) < _ZIPV_VALUES - 1:
            raise ScriptError("must hold three shares of P, three of Q, and the cut-off voltage")
        if 0 < abs(given[-1]) < sys.float_info.min:
            raise ScriptError("it has lost its first value, as when EPRI's Save Circuit writes it. Give all seven")
        self.zipv = (*given, 0.0)[:_ZIPV_VALUES]

    def finish(self) -> None:
        if self.given_by == "kvar":
            self.kva = math.hypot(self.kw, self.kvar)
            self._pf_is_left_over = not self.kva and self.pf != 1
            if self.kva:
                self.pf = self.kw / self.kva * (-1 if self.kw * self.kvar < 0 else 1)
        elif self.given_by != "allocation" or self._pf_changed:
            if not self.pf:
                raise ScriptError('an earlier "kw=0" with "kvar" left a power factor of 0. Give "kvar" or "pf" again')
            if self._pf_is_left_over and self.kw:
                self.warning(
                    engines_differ('keeps the power factor from before "kw=0 kvar=0"', 'makes it 1. Give "pf"')
                )
            if self.given_by == "kva":
                self.kw = self.kva * abs(self.pf)
            self.kvar = self.kw * reactive_ratio(self.pf)
        self._pf_changed, self.fixed_kvar = False, self.kvar


class Generator(Injection):
    kind = "Generator"
    properties = (
        "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status class vpu "
        "maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata shaftmodel shaftdata dutystart "
        "debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel dynamiceq dynout spectrum basefreq enabled "
        "like rneut xneut"
    )
    without_effect = (
        "class pvfactor kva mva xd xdp xdpp h d usermodel userdata shaftmodel shaftdata debugtrace xrdp fuelkwh %fuel "
        "%reserve refuel dynamiceq dynout spectrum rneut xneut"
    )
    readers: ClassVar[dict[str, Reader]] = {
        **Injection.readers,
        "model": lambda text: whole(text, 1, 7),
        "status": Choice.of("variable fixed"),
        "dispmode": Choice.of("default loadlevel price"),
        "vpu": positive,
    }
    copied = (
        "kv base_kv vminpu vmaxpu kw kvar pf conn yearly daily duty dutystart dispmode dispvalue model status vpu "
        "maxkvar minkvar forceon usefuel"
    )
    yearly_follows_daily = False
    kw, kvar, pf = 1000.0, 60.0, 0.88
    vpu, maxkvar, minkvar = 1.0, 120.0, -120.0
    status, dispmode = "variable", "default"
    dispvalue = dutystart = 0.0
    forceon = balanced = usefuel = False

    def after_kw(self) -> None:
        if self.pf:
            self.kvar = self.kw * reactive_ratio(self.pf)
            self.maxkvar, self.minkvar = (
                2 * self.kw * abs(reactive_ratio(self.pf)),
                -2 * self.kw * abs(reactive_ratio(self.pf)),
            )

    after_pf = after_kw

    def after_kvar(self) -> None:
        kva = math.hypot(self.kw, self.kvar)
        self.pf = (self.kw / kva if kva else 1.0) * (-1 if self.kw * self.kvar < 0 else 1)
        self.maxkvar, self.minkvar = 2 * self.kvar, -2 * self.kvar

    def take_peak(self, shape: LoadShape) -> None:
        self.kw, self.kvar = shape.pmax, shape.qmax
        self.after_kvar()
