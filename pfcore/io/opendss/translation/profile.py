"""The network's profile: the script's shapes, at the times at which OpenDSS would solve."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.io.opendss.classes.base import DssCircuit
from pfcore.io.opendss.classes.inverters import PVSystem, Storage
from pfcore.io.opendss.classes.shapes import LoadShape, Shaped, TimeShape
from pfcore.profile import Profile

MAX_VALUES = 200_000_000
MAX_STEPS = 10_000_000


class ShapeColumns:
    """Step k is at k times the shortest interval, from 1, until the longest shape ends. Shorter shapes repeat."""

    def __init__(self, circuit: DssCircuit) -> None:
        self.values: dict[str, FloatArray] = {}
        self.hours: FloatArray = np.empty(0)
        self._names: dict[object, str] = {}
        self._taken: set[str] = set()
        users: list[Any] = [
            element
            for element in circuit.elements
            if isinstance(element, Shaped)
            and (element.yearly or element.daily or element.duty or element.kind == "PVSystem")
        ]
        chosen = (circuit.shape_class or "none") if circuit.by_shape_class else circuit.shape_kind
        self.kind = _kind_in_use(users) if chosen in (None, "none") else str(chosen)
        if chosen in (None, "none"):
            _warn_of_idle_shapes(users, self.kind)
        if shapes := self._shapes_of(users):
            step_h = min(map(_interval_h, shapes))
            steps = max(shape.npts * shape.interval or float(shape.x.max(initial=1)) for shape in shapes) / step_h
            own_columns = 2 * sum(
                type(user) is PVSystem or bool((s := user.shape_for(self.kind)) and s.useactual) for user in users
            )
            if steps > MAX_STEPS or steps * (len(shapes) + own_columns) > MAX_VALUES:
                circuit.log.warning(f"the shapes span {steps:.3g} steps, too many for a profile, so there is none")
            else:
                self.hours = step_h * np.arange(1, max(math.ceil(steps - 1e-6), 1) + 1, dtype=np.float64)

    def _shapes_of(self, users: list[Any]) -> list[TimeShape]:
        shapes = [user.shape_for(self.kind) for user in users if type(user) is not Storage or user.follows_shape]
        shapes += [user.temperatures_for(self.kind) for user in users if type(user) is PVSystem]
        return list(dict.fromkeys(filter(None, shapes)))

    def shape_of(self, element: Shaped) -> LoadShape | None:
        return element.shape_for(self.kind) if len(self.hours) else None

    def sampled(self, shape: TimeShape, values: FloatArray, start_h: float = 0.0) -> FloatArray:
        return shape.at(self.hours + start_h, values)

    def multiplier(self, shape: LoadShape, *, reactive: bool = False, start_h: float = 0.0, factor: float = 1.0) -> str:
        """The name of the column that holds the shape."""
        key = shape, reactive, start_h, factor
        if key not in self._names:
            # A dot would make it the name of an element's field.
            name = self._name(key, shape.name.replace(".", "_") + (" (q)" if reactive else ""))
            self.values[name] = factor * self.sampled(shape, shape.q if reactive else shape.y, start_h)
        return self._names[key]

    def constant(self, factor: float = 1.0) -> str:
        if factor not in self._names:
            self.values[self._name(factor, "constant")] = np.full(len(self.hours), factor)
        return self._names[factor]

    def _name(self, key: object, name: str) -> str:
        while name.casefold() in self._taken:
            name = f"{name} ({len(self._taken)})"
        self._taken.add(name.casefold())
        self._names[key] = name
        return name

    def profile(self, records: Iterable[object]) -> Profile | None:
        """None if nothing follows a shape. The shapes of elements that were left out are dropped."""
        if self._names:
            used = {vars(record).get(field) for record in records for field in ("shape", "q_shape")}
            for name in set(self._names.values()) - used:
                self.values.pop(name, None)
        if not self.values:
            return None
        import pandas as pd

        index = pd.Index(self.hours, name="hour")
        for unit, per_hour in (("hour", 1), ("minute", 60), ("second", 3600)):
            if (step := self.hours[0] * per_hour) > 0.5 and abs(step - round(step)) < 1e-9:
                index = pd.Index((self.hours * per_hour).round().astype(np.int64), name=unit)
                break
        return Profile(pd.DataFrame(np.array(list(self.values.values())).T, index=index, columns=list(self.values)))


def _kind_in_use(users: list[Any]) -> str:
    if any(user.yearly not in (None, user.daily) for user in users):
        return "yearly"
    return "duty" if any(user.duty for user in users) and not any(user.daily for user in users) else "daily"


def _warn_of_idle_shapes(users: list[Any], kind: str) -> None:
    """Where pfcore has chosen the kind of shape, and an element has only another."""
    for user in users:
        if user.enabled and (user.yearly or user.daily or user.duty) and not user.shape_for(kind):
            user.circuit.log.warning(
                f"the profile has the {kind} shapes, of which this element has none, so it stays at full power, as "
                f'in OpenDSS. Give it "{kind}", or choose the shapes with "Set Mode"',
                user,
                user.place,
            )


def _interval_h(shape: TimeShape) -> float:
    gaps = np.diff(shape.x, prepend=0.0)
    return shape.interval or float(gaps[gaps > 0].min(initial=1.0))
