"""PV systems and storage. Output is worked out for arrays, so that one rule serves a snapshot and a profile."""

from typing import ClassVar

import numpy as np

from pfcore.arrays import BoolArray, ComplexArray, FloatArray
from pfcore.io.opendss.classes.base import Reader, positives
from pfcore.io.opendss.classes.loads import Injection
from pfcore.io.opendss.classes.shapes import LoadShape, TShape, XYCurve
from pfcore.io.opendss.values import Choice, number, reactive_ratio, whole

_DYNAMICS = "kvdc kp pitol safevoltage safemode dynamiceq dynout"
_TAIL = f"{_DYNAMICS} controlmode amplimit amplimitgain spectrum basefreq enabled like"
_WITHOUT_EFFECT = f"%r %x class usermodel userdata debugtrace {_DYNAMICS} amplimit amplimitgain spectrum"
_COPIED = (
    "kv base_kv vminpu vmaxpu pf conn yearly daily duty effcurve model pct_cutin pct_cutout varfollowinverter kvarmax "
    "kvarmaxabs limits_given kva pct_pminnovars pct_pminkvarmax balanced limitcurrent"
)


def with_hysteresis(stays_on: BoolArray, comes_on: BoolArray, *, at_first: bool) -> BoolArray:
    last_decided = np.maximum.accumulate(np.where(stays_on == comes_on, np.arange(len(stays_on)), -1))
    return np.where(last_decided < 0, at_first, stays_on[last_decided])


class Inverter(Injection):
    readers: ClassVar[dict[str, Reader]] = {
        **Injection.readers,
        **positives("kva kwrated"),
        "model": lambda text: whole(text, 1, 3),
        "controlmode": Choice.of("gfl gfm"),
    }
    pf, kvar, kva = 1.0, 0.0, 500.0
    kvarmax = kvarmaxabs = 500.0
    pct_cutin = pct_cutout = pct_pminnovars = pct_pminkvarmax = 0.0
    holds_kvar = wattpriority = pfpriority = varfollowinverter = balanced = limitcurrent = False
    controlmode = "gfl"
    is_on = True
    limits_given: frozenset[str] = frozenset()
    effcurve: XYCurve | None = None

    def after_pf(self) -> None:
        self.holds_kvar = False

    def after_kvar(self) -> None:
        self.holds_kvar = True

    def after_kva(self) -> None:
        if "kvarmax" not in self.limits_given:
            self.kvarmax = self.kva
        if self.limits_given.isdisjoint(("kvarmax", "kvarmaxabs")):
            self.kvarmaxabs = self.kva
        self.limits_given |= {"kva"}

    def set_kvarmax(self, text: str) -> None:
        self.kvarmax = abs(number(text))
        self.limits_given |= {"kvarmax"}
        if "kvarmaxabs" not in self.limits_given:
            self.kvarmaxabs = self.kvarmax

    def set_kvarmaxabs(self, text: str) -> None:
        self.kvarmaxabs = abs(number(text))
        self.limits_given |= {"kvarmaxabs"}

    def set_effcurve(self, text: str) -> None:
        self.effcurve = self.circuit.find(XYCurve, text)

    def efficiency(self, kw: FloatArray | float) -> FloatArray | float:
        return self.effcurve.at(kw / self.kva) if self.effcurve else 1.0

    def within_limits(
        self, kw: FloatArray, on: BoolArray, rated_kw: float, wanted: FloatArray | None = None
    ) -> ComplexArray:
        """The output in kVA, once the reactive power is chosen and both are brought within the ratings.

        `wanted` is the kvar that a control asks for, if one does.
        """
        holds_pf = wanted is None and not self.holds_kvar
        if wanted is None:
            wanted = np.full(kw.shape, self.kvar) if self.holds_kvar else kw * reactive_ratio(self.pf)
        full_from_kw = rated_kw * self.pct_pminkvarmax / 100
        share = np.minimum(np.abs(kw) / full_from_kw, 1) if full_from_kw > 0 else np.ones(kw.shape)
        kvar = wanted.clip(-self.kvarmaxabs * share, self.kvarmax * share)
        if holds_pf:
            # At a set power factor, passing either limit takes OpenDSS to the one of its own sign, even a higher one.
            is_over = (np.abs(wanted) > min(self.kvarmax, self.kvarmaxabs)) & (share == 1)
            kvar = np.where(is_over, np.where(wanted > 0, self.kvarmax, -self.kvarmaxabs), kvar)
        too_weak = np.abs(kw) < rated_kw * self.pct_pminnovars / 100
        if self.pfpriority:
            kw = kw * np.divide(kvar, wanted, out=np.ones(kw.shape), where=(wanted != 0) & (share == 1) & ~too_weak)
        kvar = np.where(too_weak | (~on & self.varfollowinverter), 0.0, kvar)
        if self.pfpriority:
            return (kw + 1j * kvar) * self.kva / np.maximum(np.hypot(kw, kvar), self.kva)
        kept, cut = (kw, kvar) if self.wattpriority else (kvar, kw)
        kept = kept.clip(-self.kva, self.kva)
        room = np.sqrt(self.kva**2 - kept**2)
        cut = cut.clip(-room, room)
        return kept + 1j * cut if self.wattpriority else cut + 1j * kept


class PVSystem(Inverter):
    kind = "PVSystem"
    properties = (
        "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve p-tcurve %r %x "
        "model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class usermodel userdata "
        "debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs "
        f"{_TAIL}"
    )
    without_effect = _WITHOUT_EFFECT
    copied = f"{_COPIED} irradiance pmpp temperature p_tcurve tyearly tdaily tduty dutystart"
    yearly_follows_daily = False
    irradiance, pmpp, pct_pmpp, temperature, dutystart = 1.0, 500.0, 100.0, 25.0, 0.0
    pct_cutin = pct_cutout = 20.0
    p_tcurve: XYCurve | None = None
    tyearly: TShape | None = None
    tdaily: TShape | None = None
    tduty: TShape | None = None

    def set_phases(self, text: str) -> None:
        super().set_phases(text)
        self.after_kv()

    def set_p_tcurve(self, text: str) -> None:
        self.p_tcurve = self.circuit.find(XYCurve, text)

    def set_tyearly(self, text: str) -> None:
        self.tyearly = self.circuit.find(TShape, text)

    def set_tdaily(self, text: str) -> None:
        self.tdaily = self.circuit.find(TShape, text)

    def set_tduty(self, text: str) -> None:
        self.tduty = self.circuit.find(TShape, text)

    def shape_for(self, kind: str) -> LoadShape | None:
        return super().shape_for(kind) or super().shape_for("daily")

    def temperatures_for(self, kind: str) -> TShape | None:
        shape = getattr(self, f"t{kind}") or self.tdaily
        return shape if shape and shape.npts else None

    def _panel_kw(self, sun: FloatArray | float, celsius: FloatArray | float) -> FloatArray | float:
        return self.pmpp * self.irradiance * sun * (self.p_tcurve.at(celsius) if self.p_tcurve else 1.0)

    def finish(self) -> None:
        threshold_pct = self.pct_cutout if self.is_on else self.pct_cutin
        self.is_on = bool(self._panel_kw(1.0, self.temperature) >= threshold_pct * self.kva / 100)

    def flickers(self, sun: FloatArray, celsius: FloatArray | float) -> bool:
        """Whether it is ever asked both to come on and to go off."""
        pct = 100 * np.asarray(self._panel_kw(sun, celsius)) / self.kva
        return bool(((self.pct_cutin <= pct) & (pct < self.pct_cutout)).any())

    def available(self, sun: FloatArray, celsius: FloatArray | float) -> tuple[FloatArray, BoolArray]:
        """The kW before any limit, and whether it is on. From cut-out to cut-in the inverter stays as it was."""
        panel_kw = np.asarray(self._panel_kw(sun, celsius))
        stays_on, comes_on = (panel_kw >= pct * self.kva / 100 for pct in (self.pct_cutout, self.pct_cutin))
        on = with_hysteresis(stays_on, comes_on, at_first=self.is_on)
        return np.where(on, panel_kw * self.efficiency(panel_kw), panel_kw), on

    @property
    def most_kw(self) -> float:
        return self.pmpp * self.pct_pmpp / 100

    def output(self, sun: FloatArray, celsius: FloatArray | float) -> ComplexArray:
        """In kVA, at successive multiples of the irradiance."""
        kw, on = self.available(sun, celsius)
        return self.within_limits(np.where(on, np.minimum(kw, self.most_kw), 0.0), on, self.pmpp)


class Storage(Inverter):
    kind = "Storage"
    properties = (
        "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs wattpriority "
        "pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge "
        "%charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model vminpu vmaxpu balanced limitcurrent yearly "
        "daily duty dispmode dischargetrigger chargetrigger timechargetrig class dynadll dynadata usermodel userdata "
        f"debugtrace {_TAIL}"
    )
    without_effect = f"dynadll dynadata {_WITHOUT_EFFECT}"
    readers: ClassVar[dict[str, Reader]] = {
        **Inverter.readers,
        "state": Choice({"idling": 0, "charging": -1, "discharging": 1, "idle": 0, "charge": -1, "discharge": 1}),
        "dispmode": Choice.of("default loadlevel price external follow"),
    }
    copied = (
        f"{_COPIED} dispmode state kwrated kwhrated kwhstored reserve_kwh pct_reserve dischargetrigger chargetrigger "
        "pct_discharge pct_charge pct_idlingkw pct_effcharge pct_effdischarge timechargetrig"
    )
    kva = kvarmax = kvarmaxabs = kwrated = 25.0
    kwhrated = kwhstored = 50.0
    pct_reserve, reserve_kwh = 20.0, 0.0
    pct_kwrated = pct_discharge = pct_charge = 100.0
    pct_idlingkw, pct_effcharge, pct_effdischarge, timechargetrig = 1.0, 90.0, 90.0, 2.0
    state = 0
    """1 when discharging, -1 when charging."""
    dispmode = "default"
    dischargetrigger = chargetrigger = 0.0

    def set_kw(self, text: str) -> None:
        kw = number(text)
        self.state = (kw > 0) - (kw < 0)
        if kw:
            setattr(self, "pct_discharge" if kw > 0 else "pct_charge", 100 * abs(kw) / self.kwrated)

    def set_pct_idlingkvar(self, _: str) -> None:
        self.warning(
            'OpenDSS has dropped "%idlingkvar", and can miss what follows it in the statement. Here that counts'
        )

    def after_kwrated(self) -> None:
        if "kva" not in self.limits_given:
            self.kva = self.kwrated

    def after_kwhrated(self) -> None:
        self.kwhstored = self.kwhrated
        self.after_pct_reserve()

    def after_pct_reserve(self) -> None:
        self.reserve_kwh = self.kwhrated * self.pct_reserve / 100

    def set_pct_stored(self, text: str) -> None:
        self.kwhstored = self.kwhrated * number(text) / 100

    def asked_kw(self) -> float:
        if not self.state:
            idling_kw = self.kwrated * self.pct_idlingkw / 100
            return -idling_kw / float(self.efficiency(idling_kw))
        if self.dispmode == "follow":
            return self.kwrated
        return self.kwrated * (self.pct_discharge if self.state > 0 else -self.pct_charge) / 100

    @property
    def has_triggers(self) -> bool:
        return bool(self.chargetrigger or self.dischargetrigger)

    @property
    def follows_shape(self) -> bool:
        return self.dispmode == "follow" or (self.dispmode == "default" and self.has_triggers)

    def state_at(self, level: float, state: int) -> int:
        """What its triggers make of its state at this level of its shape, of the load or of the price."""
        if (state < 0 and 0 != self.chargetrigger < level) or (state > 0 and 0 != self.dischargetrigger > level):
            state = 0
        if not state and 0 != self.dischargetrigger < level:
            return 1
        return -1 if not state and 0 != self.chargetrigger > level else state

    def finish(self) -> None:
        if self.kwhstored >= self.kwhrated if self.state < 0 else self.kwhstored <= self.reserve_kwh:
            self.state = 0
        dc_kw = self.kva * (self.pct_cutout if self.is_on else self.pct_cutin) / 100
        efficiency = float(self.efficiency(dc_kw))
        self.is_on = abs(self.asked_kw()) >= (dc_kw * efficiency if self.state > 0 else dc_kw / efficiency)
        if not self.is_on:
            self.state = 0

    def output(self) -> complex:
        """In kVA."""
        kw, on = self.asked_kw(), np.array([self.is_on])
        if self.state:
            most_kw = self.kwrated * self.pct_kwrated / 100
            return complex(self.within_limits(np.array([kw]).clip(-most_kw, most_kw), on, self.kwrated)[0])
        kvar = (
            0.0
            if self.varfollowinverter and not self.is_on
            else self.kvar
            if self.holds_kvar
            else kw * reactive_ratio(self.pf)
        )
        if not self.holds_kvar and kvar < -self.kvarmaxabs:
            # OpenDSS takes the limit's sign from "kvar", even at a set power factor.
            kvar = self.kvarmaxabs * np.sign(self.kvar)
        room = max(self.kva**2 - kw**2, 0) ** 0.5
        return complex(kw, min(max(kvar, -self.kvarmaxabs, -room), self.kvarmax, room))
