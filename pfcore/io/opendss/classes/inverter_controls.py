"""The controls of PV systems and storage."""

from typing import ClassVar

from pfcore.io.opendss.classes.base import Element, Reader, conductor_count
from pfcore.io.opendss.classes.controls import Control, _phase
from pfcore.io.opendss.classes.inverters import Inverter, PVSystem, Storage
from pfcore.io.opendss.classes.shapes import XYCurve
from pfcore.io.opendss.lexer import ScriptError, shown, words
from pfcore.io.opendss.values import Choice, number, positive, whole


def _curve_setter(attribute: str) -> object:
    def set_curve(control: "InvControl", text: str) -> None:
        setattr(control, attribute, control.circuit.find(XYCurve, text))

    return set_curve


class FleetControl(Control):
    """It acts on the units that it lists; or else on all that are enabled when it is defined."""

    unit_classes: ClassVar[tuple[type[Inverter], ...]]
    listed: tuple[str, ...] = ()
    """As "class.name"."""
    _found: tuple[Inverter, ...] = ()

    def _list(self, text: str, kind: str = "") -> None:
        names = words(text.lower())
        self.listed, self._found = (
            tuple(name if not kind or name.startswith(kind) else kind + name for name in names),
            (),
        )

    def _may_take(self, unit: Inverter) -> bool:
        return unit.enabled

    def finish(self) -> None:
        if not self.listed and not self._found:
            every = (unit for cls in self.unit_classes for unit in self.circuit.objects[cls.kind].values())
            self._found = tuple(unit for unit in every if isinstance(unit, Inverter) and self._may_take(unit))

    def names(self, unit: Inverter) -> bool:
        FleetControl.finish(self)
        return unit in self._found or f"{unit.kind}.{unit.name}".lower() in self.listed

    def units(self) -> list[Inverter]:
        FleetControl.finish(self)
        found = list(self._found)
        for name in self.listed:
            if not isinstance(unit := self._element(name), self.unit_classes):
                raise ScriptError(f"it cannot control {shown(name)}")
            found.append(unit)
        return found


class InvControl(FleetControl):
    kind = "InvControl"
    unit_classes = (PVSystem, Storage)
    properties = (
        "derlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref avgwindowlen voltwatt_curve dbvmin "
        "dbvmax argralowv argrahiv dynreacavgwindowlen deltaq_factor voltagechangetolerance varchangetolerance "
        "voltwattyaxis rateofchangemode lpftau risefalllimit deltap_factor eventlog refreactivepower "
        "activepchangetolerance monvoltagecalc monbus monbusesvbase voltwattch_curve wattpf_curve wattvar_curve "
        "vv_refreactivepower pvsystemlist vsetpoint controlmodel basefreq enabled like"
    )
    without_effect = (
        "avgwindowlen dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen deltaq_factor voltagechangetolerance "
        "varchangetolerance lpftau risefalllimit deltap_factor eventlog activepchangetolerance vsetpoint"
    )
    readers: ClassVar[dict[str, Reader]] = {
        "mode": Choice.of("voltvar voltwatt dynamicreaccurr wattpf wattvar avr gfm"),
        "combimode": Choice.of("vv_vw vv_drc"),
        "voltage_curvex_ref": Choice.of("rated avg ravg"),
        "voltwattyaxis": Choice.of("pavailablepu pmpppu pctpmpppu kvaratingpu"),
        "rateofchangemode": Choice.of("inactive lpf risefall"),
        "refreactivepower": Choice.of("varaval varmax"),
        "monvoltagecalc": _phase,
        "controlmodel": lambda text: whole(text, 0, 1),
    }
    copied = (
        "mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref voltwatt_curve voltwattch_curve wattpf_curve "
        "wattvar_curve voltwattyaxis rateofchangemode monvoltagecalc monbus monbusesvbase"
    )
    mode = combimode = ""
    voltage_curvex_ref, voltwattyaxis, rateofchangemode, refreactivepower = "rated", "pmpppu", "inactive", "varaval"
    hysteresis_offset = 0.0
    controlmodel = 0
    monvoltagecalc: int | str = "mean"
    monbus: tuple[str, ...] = ()
    monbusesvbase: tuple[float, ...] = ()
    vvc_curve1: XYCurve | None = None
    voltwatt_curve: XYCurve | None = None
    voltwattch_curve: XYCurve | None = None
    wattpf_curve: XYCurve | None = None
    wattvar_curve: XYCurve | None = None

    set_vvc_curve1 = _curve_setter("vvc_curve1")
    set_voltwatt_curve = _curve_setter("voltwatt_curve")
    set_voltwattch_curve = _curve_setter("voltwattch_curve")
    set_wattpf_curve = _curve_setter("wattpf_curve")
    set_wattvar_curve = _curve_setter("wattvar_curve")

    def set_derlist(self, text: str) -> None:
        self._list(text)

    def set_pvsystemlist(self, text: str) -> None:
        self._list(text, "pvsystem.")

    def after_mode(self) -> None:
        self.combimode = ""

    def set_vv_refreactivepower(self, _: str) -> None:
        self.warning('OpenDSS no longer reads "vv_refreactivepower", and nor does pfcore. Give "refreactivepower"')

    def set_monbus(self, text: str) -> None:
        self.monbus = tuple(words(text.lower()))

    def set_monbusesvbase(self, text: str) -> None:
        self.monbusesvbase = tuple(map(positive, words(text)))


class ExpControl(FleetControl):
    kind = "ExpControl"
    unit_classes = (PVSystem,)
    properties = (
        "pvsystemlist vreg slope vregtau qbias vregmin vregmax qmaxlead qmaxlag eventlog deltaq_factor preferq "
        "tresponse derlist basefreq enabled like"
    )
    without_effect = "eventlog deltaq_factor tresponse"
    readers: ClassVar[dict[str, Reader]] = dict.fromkeys(("slope", "vregmin", "vregmax"), positive)
    copied = "vreg slope vregtau qbias vregmin vregmax qmaxlead qmaxlag preferq"
    vreg, slope, vregtau, qbias = 1.0, 50.0, 1200.0, 0.0
    vregmin, vregmax, qmaxlead, qmaxlag = 0.95, 1.05, 0.44, 0.44
    preferq = False

    def set_pvsystemlist(self, text: str) -> None:
        self._list(text, "pvsystem.")

    set_derlist = set_pvsystemlist


class StorageController(FleetControl):
    kind = "StorageController"
    unit_classes = (Storage,)
    properties = (
        "element terminal monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow elementlist weights "
        "modedischarge modecharge timedischargetrigger timechargetrigger %ratekw %ratecharge %reserve kwhtotal kwtotal "
        "kwhactual kwactual kwneed yearly daily duty eventlog inhibittime tup tflat tdn kwthreshold dispfactor "
        "resetlevel seasons seasontargets seasontargetslow basefreq enabled like"
    )
    # The bands and "dispfactor" only say how closely OpenDSS iterates. The rest belong to modes that are refused.
    without_effect = (
        "%kwband kwband %kwbandlow kwbandlow timedischargetrigger kwhtotal kwtotal kwhactual kwactual kwneed yearly "
        "daily duty eventlog inhibittime tup tflat tdn kwthreshold dispfactor seasontargets seasontargetslow"
    )
    readers: ClassVar[dict[str, Reader]] = {
        "terminal": conductor_count,
        "monphase": _phase,
        "modedischarge": Choice.of("peakshave follow support loadshape time schedule i-peakshave"),
        "modecharge": Choice.of("loadshape time peakshavelow i-peakshavelow"),
    }
    copied = (
        "element terminal monphase kwtarget kwtargetlow listed weights modedischarge modecharge timechargetrigger "
        "pct_ratekw pct_ratecharge pct_reserve resetlevel seasons"
    )
    element: Element | None = None
    terminal = seasons = 1
    monphase: int | str = "max"
    kwtarget, kwtargetlow, timechargetrigger, resetlevel = 8000.0, 4000.0, 2.0, 0.8
    pct_ratekw, pct_ratecharge, pct_reserve = 20.0, 20.0, 25.0
    modedischarge, modecharge = "peakshave", "time"
    weights: tuple[float, ...] = ()

    def set_element(self, text: str) -> None:
        self.element = self._element(text)

    def set_elementlist(self, text: str) -> None:
        self._list(text, "storage.")
        self.weights = ()

    def set_weights(self, text: str) -> None:
        self.weights = tuple(map(number, words(text)))

    def _may_take(self, unit: Inverter) -> bool:
        return unit.enabled and isinstance(unit, Storage) and unit.dispmode != "external"

    def finish(self) -> None:
        """It takes its batteries over at once, even if it is disabled later."""
        super().finish()
        batteries = self.circuit.objects[Storage.kind]
        for unit in (*self._found, *(batteries.get(name.partition(".")[2]) for name in self.listed)):
            if isinstance(unit, Storage):
                unit.dispmode, unit.pct_reserve = "external", self.pct_reserve
                unit.pct_charge, unit.pct_discharge = self.pct_ratecharge, self.pct_ratekw
