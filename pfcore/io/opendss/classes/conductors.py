"""Wires, cables and their places on a pole or in a trench."""

from typing import ClassVar, Self

from pfcore.io.opendss.classes.base import (
    MAX_CONDUCTORS,
    Reader,
    ScriptObject,
    conductor_count,
    engines_differ,
    positives,
    replaced,
)
from pfcore.io.opendss.lexer import ScriptError, shown, words
from pfcore.io.opendss.line_constants import Constants, Core, Medium, Screen, constants_per_metre
from pfcore.io.opendss.values import metres_in, number, positive, whole

_GMR_PER_RADIUS = 0.7788
_AC_PER_DC = 1.02
_FOOT_M = 0.3048
_TAPE_OHM_M = 2.3718e-8
_WIRE = "rdc rac runits gmrac gmrunits radius radunits normamps emergamps diam seasons ratings capradius like"


class WireData(ScriptObject):
    """Zero stands for a value not yet given."""

    kind = "WireData"
    properties = _WIRE
    without_effect = "emergamps seasons ratings"
    readers: ClassVar[dict[str, Reader]] = {
        **positives("gmrac radius capradius"),
        **dict.fromkeys(["runits", "gmrunits", "radunits"], metres_in),
    }
    copied = "rdc rac runits gmrac gmrunits radius radunits normamps capradius"
    rdc = rac = -1.0
    gmrac = radius = capradius = normamps = 0.0
    runits: float | None = None
    gmrunits: float | None = None
    radunits: float | None = None

    def after_rdc(self) -> None:
        if self.rac < 0:
            self.rac = _AC_PER_DC * self.rdc

    def after_rac(self) -> None:
        if self.rdc < 0:
            self.rdc = self.rac / _AC_PER_DC

    def after_gmrac(self) -> None:
        self.radius = self.radius or self.gmrac / _GMR_PER_RADIUS

    def after_radius(self) -> None:
        self.gmrac = self.gmrac or _GMR_PER_RADIUS * self.radius
        self.capradius = self.capradius or self.radius

    def set_diam(self, text: str) -> None:
        self.radius = positive(text) / 2
        self.after_radius()

    def after_gmrunits(self) -> None:
        self.radunits = self.radunits or self.gmrunits

    def after_radunits(self) -> None:
        self.gmrunits = self.gmrunits or self.radunits

    def _require(self, names: str) -> None:
        if missing := [name for name in names.split() if getattr(self, name) <= 0]:
            raise ScriptError(f"{self.label} needs a positive {' and '.join(missing)}")

    def core(self, x_m: float, h_m: float) -> Core:
        self._require("radius")
        if min(self.rac, self.rdc) < 0:
            raise ScriptError(f"{self.label} needs a resistance, rac or rdc, that is not negative")
        per_m, size_m = 1 / (self.runits or 1), self.radunits or 1
        gmr_m = self.gmrac * (self.gmrunits or 1)
        return Core(x_m, h_m, self.rac * per_m, self.rdc * per_m, gmr_m, (self.capradius or self.radius) * size_m)


class _Cable(WireData):
    epsr = 2.3
    inslayer = diains = diacable = 0.0

    def _screen(self, ohm_per_m: float, gmr_m: float, radius_m: float, strands: int | None) -> Screen:
        self._require("epsr inslayer diains")
        if self.diains <= 2 * self.inslayer or radius_m <= 0:
            raise ScriptError(f"the layers of {self.label} are too thick for its diameters")
        return Screen(ohm_per_m, gmr_m, radius_m, strands, self.epsr, self.diains / (self.diains - 2 * self.inslayer))

    def screen(self) -> Screen:
        raise NotImplementedError


class CNData(_Cable):
    kind = "CNData"
    properties = f"k diastrand gmrstrand rstrand epsr inslayer diains diacable {_WIRE} semiconlayer"
    readers: ClassVar[dict[str, Reader]] = {**WireData.readers, "k": lambda text: whole(text, 1, 1000)}
    semiconlayer, _has_warned = True, False
    copied = f"semiconlayer k diastrand gmrstrand rstrand epsr inslayer diains diacable {WireData.copied}"
    k = 2
    diastrand = gmrstrand = rstrand = 0.0

    def after_diastrand(self) -> None:
        self.gmrstrand = self.gmrstrand or _GMR_PER_RADIUS * self.diastrand / 2

    def screen(self) -> Screen:
        self._require("diastrand gmrstrand rstrand diacable")
        radius_m = (self.diacable - self.diastrand) / 2 * (self.radunits or 1)
        gmr_m = radius_m * (self.k * self.gmrstrand * (self.gmrunits or 1) / abs(radius_m)) ** (1 / self.k)
        screen = self._screen(self.rstrand / (self.runits or 1) / self.k, gmr_m, radius_m, self.k)
        if self.semiconlayer and not self._has_warned:
            self._has_warned = True
            ours = 'takes a semiconducting layer under the strands, unless "semiconlayer=no"'
            epri = "can leave it out, which lowers the capacitance by about a quarter"
            self.circuit.log.warning(engines_differ(ours, epri), self, self.place)
        elif not self.semiconlayer:
            # The field then ends on the strands themselves, as in Kersting's formula.
            ring = self.diacable - self.diastrand
            ratio = ring / (self.diains - 2 * self.inslayer) / (self.k * self.diastrand / ring) ** (1 / self.k)
            return screen._replace(insulation_ratio=ratio)
        return screen


class TSData(_Cable):
    kind = "TSData"
    properties = f"diashield tapelayer tapelap epsr inslayer diains diacable {_WIRE}"
    copied = f"diashield tapelayer tapelap epsr inslayer diains diacable {WireData.copied}"
    diashield = tapelayer = 0.0
    tapelap = 20.0

    def screen(self) -> Screen:
        self._require("diashield tapelayer")
        if not 0 <= self.tapelap < 100:
            raise ScriptError(f"{self.label} needs a tapelap from 0 to under 100")
        diameter_m, layer_m = (size * (self.radunits or 1) for size in (self.diashield, self.tapelayer))
        ohm_per_m = 0.3183 * _TAPE_OHM_M / (diameter_m * layer_m * (50 / (100 - self.tapelap)) ** 0.5)
        radius_m = (diameter_m - layer_m) / 2
        return self._screen(ohm_per_m, radius_m, radius_m, None)


class LineSpacing(ScriptObject):
    kind = "LineSpacing"
    properties = "nconds nphases x h units like detailed eqdistphph eqdistphn avgphaseheight avgneutralheight"
    readers: ClassVar[dict[str, Reader]] = {"nconds": conductor_count, "nphases": conductor_count, "units": metres_in}
    copied = "nconds nphases x h units detailed eqdistphph eqdistphn avgphaseheight avgneutralheight"
    detailed = True
    eqdistphph = eqdistphn = avgphaseheight = avgneutralheight = 0.0
    nconds = nphases = 3
    x: tuple[float, ...] = ()
    h: tuple[float, ...] = ()
    units: float | None = _FOOT_M

    def after_nconds(self) -> None:
        self.units = _FOOT_M

    def set_x(self, text: str) -> None:
        self.x = self.circuit.files.numbers(text, self.nconds)

    def set_h(self, text: str) -> None:
        self.h = self.circuit.files.numbers(text, self.nconds)

    def coordinates(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        zeros = (0.0,) * self.nconds
        if not self.detailed:
            heights = (self.avgphaseheight if k < self.nphases else self.avgneutralheight for k in range(self.nconds))
            return zeros, tuple(heights)
        return (self.x + zeros)[: self.nconds], (self.h + zeros)[: self.nconds]

    def distances_m(self) -> tuple[float, float] | None:
        """Between phases, and from a phase to a neutral, if those stand for its coordinates."""
        return None if self.detailed else (self.eqdistphph * (self.units or 1), self.eqdistphn * (self.units or 1))


Wires = tuple[WireData | None, ...]


def place_wires(owner: ScriptObject, wires: Wires, phases: int, cls: type[WireData], text: str) -> Wires:
    """`wires` with those listed: from the first place, or after the phases if these are cables and those are bare."""
    listed = tuple(owner.circuit.find(cls, name) for name in words(text)[: MAX_CONDUCTORS + 1])
    start = phases if cls is WireData and wires and isinstance(wires[0], _Cable) else 0
    room = len(wires) - start
    if len(listed) > room or (cls is WireData and len(listed) < room):
        raise ScriptError(f"there are {len(listed)} names for {room} conductors")
    return wires[:start] + listed + wires[start + len(listed) :]


def named_conductors(owner: ScriptObject, text: str, count: int) -> Wires:
    """A list such as [cndata.a wiredata.b none], with None for a place that is empty."""
    classes = {cls.kind.lower(): cls for cls in (WireData, CNData, TSData)}
    listed: list[WireData | None] = []
    for word in words(text)[: MAX_CONDUCTORS + 1]:
        kind, _, name = word.lower().partition(".")
        if word.lower() != "none" and kind not in classes:
            raise ScriptError(f'{shown(word)} must be "none", or begin with "wiredata.", "cndata." or "tsdata."')
        listed.append(owner.circuit.find(classes[kind], name) if name else None)
    if len(listed) != count:
        raise ScriptError(f"there are {len(listed)} names for {count} conductors")
    return tuple(listed)


def constants_of(
    wires: Wires,
    places_m: list[tuple[float, float]],
    phases: int,
    kept: int,
    earth: tuple[str, float, float],
    medium: Medium,
) -> Constants:
    """The constants of the first `kept` conductors. `earth` is the model, the resistivity and the frequency."""
    cores = []
    for position, (wire, place) in enumerate(zip(wires, places_m, strict=True), 1):
        if wire is None:
            raise ScriptError(f"conductor {position} has no wire or cable")
        cores.append(wire.core(*place))
    screens = [wire.screen() for wire in wires[:phases] if isinstance(wire, _Cable)]
    if any(isinstance(wire, _Cable) for wire in wires) and len(screens) < min(phases, len(wires)):
        raise ScriptError("the phases must be all cables or all bare wires")
    return constants_per_metre(tuple(cores), tuple(screens), kept, *earth, medium)


class LineGeometry(ScriptObject):
    kind = "LineGeometry"
    properties = (
        "nconds nphases cond wire x h units normamps emergamps reduce spacing wires cncable tscable cncables tscables "
        "seasons ratings linetype like conductors"
    )
    without_effect = "emergamps seasons ratings linetype"
    readers: ClassVar[dict[str, Reader]] = {"nphases": lambda text: whole(text, 0, MAX_CONDUCTORS)}
    copied = "nphases wires xs hs units_m normamps reduce distances_m"
    nphases = cond = 0
    normamps = 0.0
    reduce = False
    rho = 100.0
    wires: Wires = ()
    xs: tuple[float, ...] = ()
    hs: tuple[float, ...] = ()
    units_m: tuple[float, ...] = ()
    """Zero where no unit has been given or inherited yet."""
    _last_unit_m = _FOOT_M
    distances_m: tuple[float, float] | None = None
    _cached: tuple[str, tuple[float, Medium], Constants] | None = None
    _inherited_model: str | None = None

    @property
    def kept(self) -> int:
        return min(self.nphases or len(self.wires), len(self.wires)) if self.reduce else len(self.wires)

    def _changed(self) -> None:
        if not self.wires:
            raise ScriptError('give "nconds" first')
        self._cached = self._inherited_model = None
        if self.wires[0] and not self.normamps:
            self.normamps = self.wires[0].normamps

    def set_nconds(self, text: str) -> None:
        count = conductor_count(text)
        self.wires, self.cond, self._last_unit_m = (None,) * count, 0, _FOOT_M
        self.xs = self.hs = self.units_m = (0.0,) * count
        self._changed()

    def set_cond(self, text: str) -> None:
        self.cond = whole(text, 1, len(self.wires)) - 1
        self.units_m = replaced(self.units_m, self.cond, self.units_m[self.cond] or self._last_unit_m)

    def _set_one(self, attribute: str, value: object) -> None:
        if self.wires:
            setattr(self, attribute, replaced(getattr(self, attribute), self.cond, value))
        self._changed()

    def set_x(self, text: str) -> None:
        self._set_one("xs", number(text))

    def set_h(self, text: str) -> None:
        self._set_one("hs", number(text))

    def set_units(self, text: str) -> None:
        self._last_unit_m = metres_in(text) or 1.0
        self._set_one("units_m", self._last_unit_m)

    def set_wire(self, text: str) -> None:
        # EPRI's Save Circuit names a cable with "wire" too.
        kinds = (cls for cls in (WireData, CNData, TSData) if text.lower() in self.circuit.objects[cls.kind])
        self._set_one("wires", self.circuit.find(next(kinds, WireData), text))

    def set_conductors(self, text: str) -> None:
        self.wires = named_conductors(self, text, len(self.wires))
        self._changed()

    def set_cncable(self, text: str) -> None:
        self._set_one("wires", self.circuit.find(CNData, text))

    def set_tscable(self, text: str) -> None:
        self._set_one("wires", self.circuit.find(TSData, text))

    def set_wires(self, text: str, cls: type[WireData] = WireData) -> None:
        self.wires = place_wires(self, self.wires, self.nphases, cls, text)
        self._changed()
        if cls is WireData:
            self.cond = len(self.wires) - 1

    def set_cncables(self, text: str) -> None:
        self.set_wires(text, CNData)

    def set_tscables(self, text: str) -> None:
        self.set_wires(text, TSData)

    def set_spacing(self, text: str) -> None:
        spacing = self.circuit.find(LineSpacing, text)
        if spacing.nconds != len(self.wires):
            raise ScriptError(f"{spacing.label} has {spacing.nconds} conductors, not {len(self.wires)}")
        (self.xs, self.hs), self.distances_m = spacing.coordinates(), spacing.distances_m()
        self._last_unit_m = spacing.units or 1.0
        self.units_m = (self._last_unit_m,) * spacing.nconds
        self._changed()

    def take_after(self, other: Self) -> None:
        super().take_after(other)
        self.cond, self._cached, self._inherited_model = 0, None, self.circuit.last_earth_model

    def constants(self, model: str, medium: Medium) -> tuple[str, Constants]:
        """The earth model that OpenDSS uses when asked for `model`, and the result. It keeps its first result."""
        medium = medium._replace(equivalent=self.distances_m and (self.nphases, *self.distances_m))
        if self._cached is None or self._cached[1] != (self.rho, medium):
            if self._cached is None and self.rho == 100:
                model = self._inherited_model or model
            places = [(x * (u or 1), h * (u or 1)) for x, h, u in zip(self.xs, self.hs, self.units_m, strict=True)]
            earth = model, self.rho, self.circuit.frequency_hz
            self._cached = (
                model,
                (self.rho, medium),
                constants_of(self.wires, places, self.nphases, self.kept, earth, medium),
            )
        return self._cached[0], self._cached[2]
