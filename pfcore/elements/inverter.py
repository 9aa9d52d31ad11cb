"""PV systems and storage: power through an inverter of limited rating."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.elements.base import as_tuple
from pfcore.elements.power import PowerElement, q_per_p
from pfcore.record import NonNegative, Positive


class Inverter(PowerElement):
    """Delivers the power asked of it, as far as its rating allows."""

    rating_mva: Positive | None = None
    """The most apparent power that it can pass."""
    priority: Literal["q", "p", "power_factor"] = "q"
    """What it keeps when the power asked for is over its rating."""

    def _problems(self) -> Iterator[str]:
        yield from super()._problems()
        if type(self.p_mw) is tuple or type(self.q_mvar) is tuple:
            yield '"p_mw" and "q_mvar" of an inverter are single numbers. Use one inverter a phase for unequal outputs'

    def _warnings(self) -> Iterator[str]:
        yield from super()._warnings()
        for field in ("p_mw", "q_mvar", "cut_in_mw"):
            if self.rating_mva and abs(value := getattr(self, field, None) or 0) > 10 * self.rating_mva:
                yield f'"{field}" ({value:g}) is far over "rating_mva" ({self.rating_mva:g}). Is it in kW or kvar?'

    def _asked(self) -> tuple[Any, Any]:
        """MW and Mvar before its limits."""
        p_mw = as_tuple(self.p_mw)[0]
        return p_mw, p_mw * q_per_p(self.power_factor) if self.power_factor else self.q_mvar or 0.0

    def _output(self, p_mw: FloatArray, q_mvar: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What it delivers when these totals are asked for."""
        rating = self.rating_mva
        if rating is None:
            return p_mw, q_mvar
        if self.priority == "power_factor":
            scale = rating / np.maximum(np.hypot(p_mw, q_mvar), rating)
            return p_mw * scale, q_mvar * scale
        kept, cut = (q_mvar, p_mw) if self.priority == "q" else (p_mw, q_mvar)
        kept = np.clip(kept, -rating, rating)
        room = np.sqrt(rating**2 - kept**2)
        cut = np.clip(cut, -room, room)
        return (cut, kept) if self.priority == "q" else (kept, cut)


class PVSystem(Inverter):
    """A solar array. `p_mw` is the power available at the inverter's output, before its limits."""

    kind: ClassVar[str] = "pv_system"

    p_max_mw: NonNegative | None = None
    """The output is curtailed to this."""
    cut_in_mw: NonNegative = 0.0
    """With less available than this it delivers no active power."""

    def _warnings(self) -> Iterator[str]:
        yield from super()._warnings()
        if as_tuple(self.p_mw)[0] < 0:
            yield '"p_mw" is negative, so it consumes. A PV system delivers when it is positive'

    def _output(self, p_mw: FloatArray, q_mvar: FloatArray) -> tuple[FloatArray, FloatArray]:
        allowed = np.minimum(p_mw, np.inf if self.p_max_mw is None else self.p_max_mw)
        if self.cut_in_mw:
            allowed = np.where(p_mw < self.cut_in_mw, 0.0, allowed)
        if self.power_factor is not None:
            q_mvar = q_mvar * np.where(p_mw == 0, 1.0, allowed / np.where(p_mw == 0, 1.0, p_mw))
        return super()._output(allowed, q_mvar)


class Storage(Inverter):
    """A battery at a given output: `p_mw` is negative while it charges. Its stored energy is not followed."""

    kind: ClassVar[str] = "storage"
