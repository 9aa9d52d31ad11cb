"""Curves and time series."""

from typing import ClassVar, Self

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.io.opendss.classes.base import DssCircuit, Reader, ScriptObject
from pfcore.io.opendss.lexer import ScriptError
from pfcore.io.opendss.script_files import is_file_array
from pfcore.io.opendss.values import Choice, number, whole

MAX_POINTS = 40_000_000

_NONE: FloatArray = np.empty(0)
_ACTION = Choice.of("normalize dblsave sngsave")
_DEFAULT_DAY = (
    *(0.677, 0.6256, 0.6087, 0.5833, 0.58028, 0.6025, 0.657, 0.7477, 0.832, 0.88, 0.94, 0.989),
    *(0.985, 0.98, 0.9898, 0.999, 1, 0.958, 0.936, 0.913, 0.876, 0.876, 0.828, 0.756),
)


class _Points(ScriptObject):
    """Pairs of x and y, listed or read from a file. Arrays may be shorter than `npts`: the rest is zero."""

    readers: ClassVar[dict[str, Reader]] = {"npts": lambda text: whole(text, 0, MAX_POINTS)}
    copied = "npts x y"
    npts = 0
    x = y = _NONE

    @property
    def _has_x(self) -> bool:
        return True

    def _array(self, text: str) -> FloatArray:
        if not self.npts:
            self.warning('OpenDSS ignores values that come before "npts", so they are ignored here')
            return _NONE
        found = self.circuit.files.array(text, self.npts)
        if is_file_array(text):
            self.npts = len(found)
        elif len(found) < self.npts:
            self.warning('there are fewer values than "npts" says, so the rest are zero')
        return found

    def _take_columns(self, columns: list[FloatArray]) -> None:
        self.npts = len(columns[0])
        if self._has_x:
            self.x = columns.pop(0)
        self.y = columns[0]

    def _text_columns(self, name: str, count: int) -> list[FloatArray]:
        return [self.circuit.files.column(name, column, self.npts) for column in range(count + self._has_x)]

    def _binary_columns(self, name: str, kind: str) -> list[FloatArray]:
        width = 1 + self._has_x
        found = self.circuit.files.binary(name, kind, width * self.npts)
        return list(found[: len(found) // width * width].reshape(-1, width).T)

    def set_csvfile(self, text: str) -> None:
        self._take_columns(self._text_columns(text, 1))

    def set_sngfile(self, text: str) -> None:
        self._take_columns(self._binary_columns(text, "sngfile"))

    def set_dblfile(self, text: str) -> None:
        self._take_columns(self._binary_columns(text, "dblfile"))

    def _pairs(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        if not 0 < self.npts <= min(len(self.x), len(y)):
            raise ScriptError(f'{self.label} has no points, or fewer than "npts" says')
        if (np.diff(self.x[: self.npts]) < 0).any():
            raise ScriptError(f"the points of {self.label} are not in ascending order")
        return self.x[: self.npts], y[: self.npts]


class XYCurve(_Points):
    kind = "XYCurve"
    properties = "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like"
    without_effect = "x y xshift yshift xscale yscale"

    def set_points(self, text: str) -> None:
        found = self.circuit.files.array(text, 2 * MAX_POINTS)
        if len(found) % 2:
            raise ScriptError("must be pairs of numbers")
        self._take_columns([found[::2], found[1::2]])

    def set_xarray(self, text: str) -> None:
        self.x = self._array(text)

    def set_yarray(self, text: str) -> None:
        self.y = self._array(text)

    def points(self) -> tuple[FloatArray, FloatArray]:
        return self._pairs(self.y)

    def at(self, where: FloatArray | float) -> FloatArray:
        """Linear between the points, and beyond them."""
        x, y = self._pairs(self.y)
        if len(x) == 1:
            return np.full(np.shape(where), y[0])
        right = np.searchsorted(x, where).clip(1, len(x) - 1)
        run = x[right] - x[right - 1]
        return y[right] + (where - x[right]) * (y[right] - y[right - 1]) / np.where(run > 0, run, np.inf)


class GrowthShape(_Points):
    kind = "GrowthShape"
    properties = "npts year mult csvfile sngfile dblfile like"

    @classmethod
    def built_in(cls, circuit: DssCircuit, name: str) -> Self | None:
        if name != "default":
            return None
        shape = circuit.objects[cls.kind][name] = cls(circuit, name)
        shape._take_columns([np.array([1.0, 20.0]), np.array([1.025, 1.025])])
        return shape

    def set_year(self, text: str) -> None:
        self.x = self._array(text)

    def set_mult(self, text: str) -> None:
        self.y = self._array(text)

    def factor(self, year: int) -> float:
        """Each rate holds from its year until the next one's."""
        years, rates = self._pairs(self.y)
        return float(np.prod(rates ** np.diff(np.minimum([*years.round(), year], year))))


class TimeShape(_Points):
    """Values at a fixed interval, or at the hours `x` if the interval is zero."""

    interval = 1.0
    interpolation = "avg"

    @property
    def _has_x(self) -> bool:
        return self.interval == 0

    def set_interval(self, text: str, per_hour: float = 1.0) -> None:
        self.interval = number(text) / per_hour
        if self.interval < 0:
            raise ScriptError("must not be negative")

    def set_minterval(self, text: str) -> None:
        self.set_interval(text, 60)

    def set_sinterval(self, text: str) -> None:
        self.set_interval(text, 3600)

    def set_hour(self, text: str) -> None:
        self.x = self._array(text)

    def at(self, hours: FloatArray, values: FloatArray) -> FloatArray:
        """The nearest point, counted from 1, or a line from zero through points at given hours. It repeats.

        With "edge" it is the point passed last.
        """
        if self.interval or self.npts == 1:
            points = hours / (self.interval or 1.0)
            points = np.floor(points + 1e-9) if self.interpolation == "edge" else np.round(points)
            index = (points.astype(np.int64) - 1) % self.npts
            return np.append(values, 0.0)[np.minimum(index, len(values))]
        x, y = self._pairs(values)
        hours = np.where(hours > x[-1], hours % x[-1], hours)
        if x[0] > 0:
            x, y = np.append(0.0, x), np.append(0.0, y)
        if self.interpolation == "edge":
            return y[(np.searchsorted(x, hours + 1e-5) - 1).clip(0)]
        return np.interp(hours, x, y)


class TShape(TimeShape):
    kind = "TShape"
    properties = "npts interval temp hour mean stddev csvfile sngfile dblfile sinterval minterval action like"
    without_effect = "mean stddev action"
    copied = "npts x y interval"

    def set_temp(self, text: str) -> None:
        self.y = self._array(text)


class LoadShape(TimeShape):
    kind = "LoadShape"
    properties = (
        "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax sinterval "
        "minterval pbase qbase pmult pqcsvfile memorymapping interpolation like mode"
    )
    without_effect = "mean stddev memorymapping mode"
    readers: ClassVar[dict[str, Reader]] = {**_Points.readers, "interpolation": Choice.of("avg edge")}
    copied = "npts x y q interval useactual pbase qbase"
    q = _NONE
    useactual = _qmax_given = False
    pmax = 1.0
    qmax = pbase = qbase = 0.0

    @classmethod
    def built_in(cls, circuit: DssCircuit, name: str) -> Self | None:
        if name != "default":
            return None
        shape = circuit.objects[cls.kind][name] = cls(circuit, name)
        shape._take_columns([np.array(_DEFAULT_DAY)])
        return shape

    def set_mult(self, text: str) -> None:
        self.y = self._array(text)

    set_pmult = set_mult

    def set_hour(self, text: str) -> None:
        super().set_hour(text)
        self.interval = 0.0

    def set_qmult(self, text: str) -> None:
        self.q = self._array(text)

    def set_pqcsvfile(self, text: str) -> None:
        *columns, self.q = self._text_columns(text, 2)
        self._take_columns(columns)

    def after_qmax(self) -> None:
        self._qmax_given = True

    def set_action(self, text: str) -> None:
        if _ACTION(text) == "normalize":
            self.y, self.q, self.useactual = _normalised(self.y, self.pbase), _normalised(self.q, self.qbase), False

    def finish(self) -> None:
        if self.npts and len(self.y):
            peak = int(np.abs(self.y[: self.npts]).argmax())
            self.pmax = float(self.y[peak])
            if not self._qmax_given:
                self.qmax = float(self.q[peak]) if peak < len(self.q) else 0.0


def _normalised(values: FloatArray, base: float) -> FloatArray:
    return values / (base if base > 0 else np.abs(values).max(initial=0) or 1.0)


class Shaped(ScriptObject):
    """An object that can follow load shapes."""

    yearly: LoadShape | None = None
    daily: LoadShape | None = None
    duty: LoadShape | None = None
    yearly_follows_daily: ClassVar[bool] = True

    def _shape(self, text: str) -> LoadShape | None:
        if text.lower() == "none" and "none" not in self.circuit.objects[LoadShape.kind]:
            return None
        shape = self.circuit.find(LoadShape, text)
        if shape.useactual:
            self.take_peak(shape)
        return shape

    def take_peak(self, shape: LoadShape) -> None:
        """What naming a shape of actual values does to the base values."""

    def set_yearly(self, text: str) -> None:
        self.yearly = self._shape(text)

    def set_daily(self, text: str) -> None:
        self.daily = self._shape(text)
        if self.yearly_follows_daily and self.yearly is None:
            self.yearly = self.daily

    def set_duty(self, text: str) -> None:
        self.duty = self._shape(text)

    def shape_for(self, kind: str) -> LoadShape | None:
        shape = self.yearly if kind == "yearly" else (kind == "duty" and self.duty) or self.daily
        return shape if shape and shape.npts and len(shape.y) else None
