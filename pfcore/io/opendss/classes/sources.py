"""Voltage and current sources."""

import math
from typing import ClassVar

from pfcore.io.opendss.classes.base import DssCircuit, Element, Reader, earthed, positives
from pfcore.io.opendss.classes.shapes import Shaped
from pfcore.io.opendss.values import Choice, impedance, number

_SEQUENCE = Choice({"positive": 1, "negative": -1, "zero": 0})


class _Source(Element, Shaped):
    terminals = 2
    angle = 0.0
    frequency = 60.0
    sequence = 1
    bus2_given = False

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.frequency = self.basefreq

    def after_bus1(self) -> None:
        if not self.bus2_given:
            self.bus2 = earthed(self.bus1, self.phases)

    def after_bus2(self) -> None:
        self.bus2_given = True


class Isource(_Source):
    kind = "Isource"
    properties = (
        "bus1 amps angle frequency phases scantype sequence yearly daily duty bus2 spectrum basefreq enabled like"
    )
    without_effect = "scantype spectrum"
    readers: ClassVar[dict[str, Reader]] = {"sequence": _SEQUENCE}
    copied = "amps angle frequency sequence yearly daily duty bus2_given"
    amps = 0.0

    def after_bus2(self) -> None:
        """A later `bus1` earths it again."""


class Vsource(_Source):
    kind = "Vsource"
    properties = (
        "bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 scantype sequence bus2 "
        "z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal spectrum basefreq enabled like"
    )
    without_effect = "scantype spectrum"
    readers: ClassVar[dict[str, Reader]] = {
        **positives("basekv mvasc3 mvasc1 isc3 isc1 basemva"),
        **dict.fromkeys(["z1", "z0", "z2", "puz1", "puz0", "puz2", "puzideal"], impedance),
        "sequence": _SEQUENCE,
        "model": Choice.of("thevenin ideal"),
    }
    copied = (
        "basekv basemva pu angle mvasc3 mvasc1 sequence frequency given_by z1 z2 z0 x1r1 x0r0 puz1 puz2 puz0 "
        "bus2_given given model puzideal yearly daily duty"
    )
    basekv, pu, basemva = 115.0, 1.0, 100.0
    mvasc3, mvasc1, isc3, isc1, x1r1, x0r0 = 2000.0, 2100.0, 0.0, 0.0, 4.0, 3.0
    z1 = z2 = z0 = puz1 = puz2 = puz0 = 0j
    model, puzideal = "thevenin", 1e-6 + 0.001j
    given_by = "mvasc"
    given: frozenset[str] = frozenset()

    def __init__(self, circuit: DssCircuit, name: str) -> None:
        super().__init__(circuit, name)
        self.finish()

    @property
    def base_ohm(self) -> float:
        return self.basekv**2 / self.basemva

    def after_mvasc3(self) -> None:
        self.given_by = "mvasc"

    def after_isc3(self) -> None:
        self.given_by = "isc"

    after_mvasc1, after_isc1 = after_mvasc3, after_isc3

    def _in_ohms(self, *given: str) -> None:
        self.given_by, self.given = "ohm", self.given.union(given)

    def set_r1(self, text: str) -> None:
        self.z1, self.z2 = (complex(number(text), z.imag) for z in (self.z1, self.z2))
        self._in_ohms()

    def set_x1(self, text: str) -> None:
        self.z1, self.z2 = (complex(z.real, number(text)) for z in (self.z1, self.z2))
        self._in_ohms()

    def set_r0(self, text: str) -> None:
        self.z0 = complex(number(text), self.z0.imag)
        self._in_ohms()

    def set_x0(self, text: str) -> None:
        self.z0 = complex(self.z0.real, number(text))
        self._in_ohms()

    def _spread(self, prefix: str) -> None:
        for other in (f"{prefix}2", f"{prefix}0"):
            if other not in self.given:
                setattr(self, other, getattr(self, f"{prefix}1"))
        self._in_ohms(f"{prefix}1")

    def after_z1(self) -> None:
        self._spread("z")

    def after_puz1(self) -> None:
        self._spread("puz")

    def after_z2(self) -> None:
        self._in_ohms("z2")

    def after_z0(self) -> None:
        self._in_ohms("z0")

    def after_puz2(self) -> None:
        self._in_ohms("puz2")

    def after_puz0(self) -> None:
        self._in_ohms("puz0")

    def finish(self) -> None:
        """Make the three ways to state the impedance agree."""
        three_phase = 3**0.5 * self.basekv / 1000
        one_phase = self.basekv / 1000 if self.phases == 1 else three_phase
        if self.given_by == "ohm":
            if "puz1" in self.given:
                self.z1, self.z2, self.z0 = (z * self.base_ohm for z in (self.puz1, self.puz2, self.puz0))
            if self.phases == 1:
                self.z2 = self.z0 = self.z1
            self.mvasc3 = self.basekv**2 / (abs(self.z1) or 1e-99)
            self.mvasc1 = 3 * self.basekv**2 / (abs(2 * self.z1 + self.z0) or 1e-99)
        else:
            if self.given_by == "isc":
                self.mvasc3, self.mvasc1 = three_phase * self.isc3, one_phase * self.isc1
            self._from_fault_levels()
        self.isc3, self.isc1 = self.mvasc3 / three_phase, self.mvasc1 / one_phase
        if self.given.isdisjoint(("puz1", "puz2", "puz0")):
            self.puz1, self.puz2, self.puz0 = (z / self.base_ohm for z in (self.z1, self.z2, self.z0))

    def _from_fault_levels(self) -> None:
        """|Z1| = kV^2 / MVAsc3 and |2 Z1 + Z0| = 3 kV^2 / MVAsc1. Z0 is NaN if no impedance fits."""
        x1 = self.basekv**2 / self.mvasc3 / math.hypot(1, 1 / self.x1r1)
        self.z1 = self.z2 = complex(x1 / self.x1r1, x1)
        a, b = 1 + self.x0r0**2, 4 * (self.z1.real + x1 * self.x0r0)
        discriminant = b * b - 4 * a * (4 * abs(self.z1) ** 2 - (3 * self.basekv**2 / self.mvasc1) ** 2)
        r0 = (math.sqrt(discriminant) - b) / (2 * a) if discriminant >= 0 else math.nan
        self.z0 = complex(r0, r0 * self.x0r0)
