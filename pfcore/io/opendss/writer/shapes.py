"""The network's profile as load shapes."""

from typing import Any

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.compile.profile import compile_profile
from pfcore.io.opendss.writer.script import Script
from pfcore.model.primitives import Quantity
from pfcore.network.columns import match_columns

_LEFT_OUT = "The script cannot follow the profile of these elements, which keep their base values"
_NEXT_TO_NOTHING_PU = 1e-12


class Shapes:
    """Each method gives the properties with which an object follows its part of the profile."""

    def __init__(self, script: Script) -> None:
        self._script, self._names = script, dict[bytes, str]()
        profile, circuit = script.net.profile, script.circuit
        self._schedule = schedule = None if profile is None else compile_profile(script.net, circuit, profile)
        if profile is None or schedule is None:
            return
        from pfcore.tables import check_steps, step_hours

        self._steps, self._hours = np.arange(len(profile)), step_hours(profile.index)
        if not self._hours or check_steps(profile.index):
            script.remark("A load shape has even steps, so these count as such, in hours", f"{self._hours or 1:g}")
        self._column_of = {column: name for name, column in match_columns(script.net, profile.columns).shapes.items()}
        varies = (schedule.factors.max(axis=1) >= 0)[schedule.factor_of]
        self._varying = set(np.flatnonzero(varies).tolist())
        # A state of charge is a result, which the script need not follow.
        self._waiting = set(np.flatnonzero(varies & (circuit.settings.quantity != Quantity.CONSTANT)).tolist())
        for element_index in np.flatnonzero((schedule.patterns != circuit.in_service).any(axis=0)):
            script.remark(_LEFT_OUT, circuit.elements[element_index])

    def signature(self, settings: list[int]) -> bytes:
        """Equal for settings that are equal at every step."""
        schedule = self._schedule
        return b"" if schedule is None else schedule.base[settings].tobytes() + schedule.factor_of[settings].tobytes()

    def of_power(self, settings: list[int], kilo_per_unit: FloatArray) -> dict[str, str]:
        """`kilo_per_unit` turns the settings of P and Q into the object's kW and kvar."""
        values = self._script.circuit.settings.value[settings]
        if self._schedule is not None and (self._schedule.base[settings][values == 0] != 0).any():
            # No multiple of nothing gives a power, so the shape holds the power itself.
            return self._of(settings, kilo_per_unit * self._schedule.base[settings], is_actual=True)
        return self._of(settings, self._scales(settings, values))

    def of_actual(self, name: str, kva: ComplexArray) -> dict[str, str]:
        times = {"npts": len(kva), "sinterval": 3600 * (self._hours or 1), "useactual": True}
        shape = self._script.new("LoadShape", name, **times, mult=kva.real, qmult=kva.imag)
        return {"daily": shape, "yearly": shape}

    def of_input(self, setting: int, unit: float) -> dict[str, str]:
        """The shape's values are the input over `unit`."""
        return self._of([setting], self._scales([setting], np.array([unit])))

    def varies(self, settings: IntArray) -> bool:
        """Whether the profile gives any of these inputs other values. A multiple of nothing is no other."""
        schedule = self._schedule
        return schedule is not None and any(k in self._varying and schedule.base[k] for k in settings.tolist())

    def of_level(self, source: Any, unit: float) -> dict[str, str]:
        """The shape's values are the source's level over `unit`."""
        settings = self._script.circuit.settings
        own = (settings.element_index == self._script.element_index(source)) & (settings.quantity == Quantity.LEVEL)
        return self._of(np.flatnonzero(own).tolist(), self._scales(np.flatnonzero(own).tolist(), np.array([unit])))

    def of_background(self, source: Any) -> list[tuple[complex, dict[str, str]]]:
        """If the profile sets its background: the real and the imaginary part, each with what makes it follow."""
        settings = self._script.circuit.settings
        is_own = settings.element_index == self._script.element_index(source)
        own = np.flatnonzero(is_own & (settings.quantity == Quantity.BACKGROUND)).tolist()
        if self._schedule is None or self._varying.isdisjoint(own):
            return []
        # No multiple of nothing gives a current, so a part that is zero at the base values is next to nothing.
        sizes = [settings.value[setting] or _NEXT_TO_NOTHING_PU for setting in own]
        return [
            (size * direction, self._of([setting], self._scales([setting], np.array([size]))))
            for setting, size, direction in zip(own, sizes, (1, 1j), strict=True)
        ]

    def count_as_written(self, settings: list[int]) -> None:
        """For the other legs of an object that has one shape for them all."""
        if self._schedule is not None:
            self._waiting.difference_update(settings)

    def remark_on_the_rest(self) -> None:
        circuit = self._script.circuit
        for element_index in np.unique(circuit.settings.element_index[sorted(self._waiting)]) if self._schedule else ():
            self._script.remark(_LEFT_OUT, circuit.elements[element_index])

    def _scales(self, settings: list[int], units: FloatArray) -> FloatArray:
        bases = units if self._schedule is None else self._schedule.base[settings]
        return np.divide(bases, units, out=np.ones(len(units)), where=units != 0)

    def _of(self, settings: list[int], scales: FloatArray, *, is_actual: bool = False) -> dict[str, str]:
        schedule = self._schedule
        if schedule is None or self._varying.isdisjoint(settings):
            return {}
        self._waiting.difference_update(settings)
        factors = schedule.factor_of[settings]
        if (key := scales.tobytes() + factors.tobytes() + bytes(is_actual)) not in self._names:
            first, *second = (scales * schedule.factor_values(self._steps, schedule.factors[factors])).T
            name = self._column_of.get(schedule.factors[factors[0], 0], "shape")
            reactive = second[0] if second and (is_actual or not np.array_equal(first, second[0])) else None
            times = {"npts": len(first), "sinterval": 3600 * (self._hours or 1), "useactual": is_actual or None}
            self._names[key] = self._script.new("LoadShape", name, **times, mult=first, qmult=reactive)
        return {"daily": self._names[key], "yearly": self._names[key]}
