"""Regulators, capacitor controls, switch controls, and protection as far as it holds a switch open."""

from typing import ClassVar

from pfcore.io.opendss.classes.base import MAX_CONDUCTORS, Element, Reader, conductor_count, positives, replaced
from pfcore.io.opendss.classes.passives import Capacitor
from pfcore.io.opendss.classes.transformers import MAX_WINDINGS, Transformer
from pfcore.io.opendss.lexer import ScriptError, shown, words
from pfcore.io.opendss.log import UndefinedError
from pfcore.io.opendss.values import Choice, flag, is_open, number, whole

_COMBINED = Choice({"avg": "mean", "max": "max", "min": "min"})


def _phase(text: str) -> int | str:
    return _COMBINED(text) if text[:1].isalpha() else conductor_count(text)


def _terminal(text: str) -> int:
    return whole(text, 1, MAX_WINDINGS)


class Control(Element):
    def _element(self, text: str) -> Element:
        kind, _, name = text.lower().partition(".")
        for known, objects in self.circuit.objects.items():
            if known.lower() == kind and isinstance(element := objects.get(name), Element):
                return element
        raise UndefinedError(f"{shown(text)} is not defined yet. Name it as Class.name")


class RegControl(Control):
    kind = "RegControl"
    properties = (
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx tapdelay "
        "debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral eventlog "
        "remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled like idle idlereverse idleforward fwdthreshold"
    )
    without_effect = "tapdelay debugtrace eventlog reset"
    readers: ClassVar[dict[str, Reader]] = {
        **positives("vreg ptratio ctprim remoteptratio"),
        "winding": _terminal,
        "tapwinding": _terminal,
        "ptphase": _phase,
        "fwdthreshold": number,
    }
    copied = (
        "transformer winding vreg band ptratio remoteptratio ctprim r x bus delay reversible revvreg revband revr revx "
        "tapwinding inversetime maxtapchange revthreshold revdelay revneutral ptphase ldc_z rev_z cogen vlimit "
        "idle idlereverse idleforward fwdthreshold"
    )
    transformer: Transformer | None = None
    winding = tapwinding = 1
    vreg = revvreg = 120.0
    band = revband = 3.0
    ptratio = remoteptratio = 60.0
    ctprim, delay, revthreshold, revdelay = 300.0, 15.0, 100.0, 60.0
    r = x = revr = revx = ldc_z = rev_z = vlimit = 0.0
    bus = ""
    maxtapchange = 16
    ptphase: int | str = 1
    reversible = inversetime = revneutral = cogen = idle = idlereverse = idleforward = False
    fwdthreshold: float | None = None

    def set_transformer(self, text: str) -> None:
        if (
            text.lower() in self.circuit.objects["AutoTrans"]
            and text.lower() not in self.circuit.objects["Transformer"]
        ):
            self.unusable = "the regulator of an AutoTrans is not supported"
        else:
            self.transformer = self.circuit.find(Transformer, text)
            self.transformer.is_regulated = True

    def after_winding(self) -> None:
        self.tapwinding = self.winding

    def after_ptratio(self) -> None:
        self.remoteptratio = self.ptratio

    def set_tapnum(self, text: str) -> None:
        unit, k = self.transformer, self.tapwinding - 1
        if unit is None or k >= len(unit.taps):
            raise ScriptError('give "transformer", and a winding that it has, first')
        low, high = unit.mintaps[k], unit.maxtaps[k]
        tap = (low + high) / 2 + whole(text) * (high - low) / unit.numtaps_each[k]
        unit.taps = replaced(unit.taps, k, min(max(tap, low), high))


class CapControl(Control):
    kind = "CapControl"
    properties = (
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin delayoff "
        "deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset controlsignal basefreq enabled like"
    )
    without_effect = "deadtime eventlog userdata reset controlsignal"
    refused: ClassVar[dict[str, str]] = {"usermodel": "a model in a DLL"}
    readers: ClassVar[dict[str, Reader]] = {
        **positives("ptratio ctratio"),
        "terminal": _terminal,
        "type": Choice(
            {word: word for word in ("current", "voltage", "kvar", "time", "pf", "follow")} | {"powerfactor": "pf"}
        ),
        "ctphase": _phase,
        "ptphase": _phase,
    }
    copied = "element terminal capacitor type ptratio ctratio onsetting offsetting ctphase ptphase "
    copied += "voltoverride vbus pctminkvar"
    element: Element | None = None
    capacitor: Capacitor | None = None
    terminal = 1
    type, vbus = "current", ""
    ptratio = ctratio = 60.0
    onsetting, offsetting, vmin, vmax = 300.0, 200.0, 115.0, 126.0
    delay, delayoff, pctminkvar = 15.0, 15.0, 50.0
    voltoverride = False
    ctphase: int | str = 1
    ptphase: int | str = 1

    def after_type(self) -> None:
        if self.type == "pf" and max(abs(self.onsetting), abs(self.offsetting)) > 1:
            self.onsetting, self.offsetting = 0.95, -0.95

    def set_element(self, text: str) -> None:
        self.element = self._element(text)

    def set_capacitor(self, text: str) -> None:
        self.capacitor = self.circuit.find(Capacitor, text)
        self.capacitor.is_controlled = True

    def finish(self) -> None:
        """The bank's steps alone then say whether it is on."""
        if self.capacitor:
            self.capacitor.switch(1, 0, to_open=False)

    reset = finish


class _Switching(Control):
    switched: Element | None = None
    switchedterm = 1

    def set_switchedobj(self, text: str) -> None:
        self.switched = self._element(text)

    def _first_state(self, text: str) -> str:
        """EPRI's Save Circuit writes a list, with a state for each phase."""
        states = words(text) or [text]
        if len(set(map(is_open, states))) > 1:
            self.warning(
                'EPRI\'s engine gives all phases the first state listed, and so does pfcore. Use "Open" for one'
            )
        return states[0]

    def _operate(self, *, to_open: bool, conductor: int = 0) -> None:
        if self.switched:
            self.switched.switch(self.switchedterm, conductor, to_open=to_open)


class SwtControl(_Switching):
    """States are true if open."""

    kind = "SwtControl"
    properties = "switchedobj switchedterm action lock delay normal state reset basefreq enabled like ratedcurrent"
    copied = "switched switchedterm lock normal state action"
    without_effect = "delay ratedcurrent"
    lock = state = action = False
    normal: bool | None = None
    acts_for_normal = False
    """Whether `action` is as it is only because of `normal`."""
    found_open = False
    """Whether its switch was open when it was named, and no state or action has been given since."""

    def set_switchedobj(self, text: str) -> None:
        super().set_switchedobj(text)
        self.found_open = bool(self.switched and self.switched.opened) and self.normal is None

    def set_action(self, text: str) -> None:
        to_open = is_open(text)
        if not self.lock:
            self.action, self.acts_for_normal = to_open, False
        if self.normal is None:
            self.normal = self.action

    def set_normal(self, text: str) -> None:
        if len(words(text)) > 1:
            # Only EPRI's engine reads a list, and there the normal state moves nothing.
            self.normal = is_open(self._first_state(text))
            return
        before = self.action
        self.set_action(self._first_state(text))
        self.normal, self.acts_for_normal = self.action, self.action != before

    def set_state(self, text: str) -> None:
        self.set_action(self._first_state(text))
        self.state, self.found_open = self.action, False
        self._operate(to_open=self.state)

    def set_reset(self, text: str) -> None:
        if flag(text):
            self.lock = False
            self.reset()

    def reset(self) -> None:
        if not self.lock:
            self.found_open = False
            self.state = self.action = bool(self.normal)
            self._operate(to_open=self.state)


class Protection(_Switching):
    """It never trips here. States are true if open, and there is one for each phase."""

    copied = "switched switchedterm normal state has_pickup"
    pickup: ClassVar[str] = ""
    """The property without which OpenDSS trips it from 1 A."""
    has_pickup = False
    state: tuple[bool, ...] = (False,) * MAX_CONDUCTORS
    normal: tuple[bool, ...] = ()

    def __init_subclass__(cls) -> None:
        honoured = "monitoredobj monitoredterm switchedobj switchedterm action normal state enabled like"
        honoured += f" {cls.pickup} curvemultiplier phfastpickup phslowpickup"
        cls.without_effect = " ".join(name for name in cls.properties.split() if name not in honoured.split())
        super().__init_subclass__()

    def set_ratedcurrent(self, _: str) -> None:
        self.has_pickup = True

    set_phasetrip = set_curvemultiplier = set_phfastpickup = set_phslowpickup = set_ratedcurrent

    def set_monitoredobj(self, text: str) -> None:
        self.set_switchedobj(text)

    def set_monitoredterm(self, text: str) -> None:
        self.switchedterm = whole(text)

    def _states(self, text: str, before: tuple[bool, ...]) -> tuple[bool, ...]:
        return (is_open(self._first_state(text)),) * MAX_CONDUCTORS

    def set_normal(self, text: str) -> None:
        self.normal = self._states(text, self.normal or Protection.state)

    def set_state(self, text: str) -> None:
        self.state = self._states(text, self.state)
        self.normal = self.normal or self.state

    def set_action(self, text: str) -> None:
        self.set_state(f"{text} " * MAX_CONDUCTORS if isinstance(self, Fuse) else text)

    def finish(self) -> None:
        if self.switched:
            for conductor, to_open in enumerate(self.state[: self.switched.phases], 1):
                self._operate(to_open=to_open, conductor=conductor)

    def reset(self) -> None:
        self.state = self.normal or Protection.state
        self.finish()


class Fuse(Protection):
    kind = "Fuse"
    properties = (
        "monitoredobj monitoredterm switchedobj switchedterm fusecurve ratedcurrent delay action normal state basefreq "
        "enabled like curvemultiplier interruptingrating"
    )
    pickup = "ratedcurrent"

    def _states(self, text: str, before: tuple[bool, ...]) -> tuple[bool, ...]:
        given = tuple(map(is_open, words(text)))
        return (given + before[len(given) :])[:MAX_CONDUCTORS]


class Recloser(Protection):
    kind = "Recloser"
    properties = (
        "monitoredobj monitoredterm switchedobj switchedterm numfast phasefast phasedelayed groundfast grounddelayed "
        "phasetrip groundtrip phaseinst groundinst reset shots recloseintervals delay action tdphfast tdgrfast "
        "tdphdelayed tdgrdelayed normal state basefreq enabled like "
        # The names that EPRI's engine has now.
        "phfastcurve phslowcurve gndfastcurve gndslowcurve phfastpickup gndfastpickup phslowpickup gndslowpickup "
        "phinst gndinst resettime mechanicaldelay tdgndfast tdphslow tdgndslow singlephtrip singlephlockout lock "
        "eventlog debugtrace ratedcurrent interruptingrating"
    )
    pickup = "phasetrip"


class Relay(Protection):
    kind = "Relay"
    properties = (
        "monitoredobj monitoredterm switchedobj switchedterm type phasecurve groundcurve phasetrip groundtrip tdphase "
        "tdground phaseinst groundinst reset shots recloseintervals delay overvoltcurve undervoltcurve kvbase "
        "47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip breakertime action z1mag z1ang z0mag "
        "z0ang mphase "
        "mground eventlog debugtrace distreverse normal state doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow "
        "doc_tripsettinghigh doc_tripsettingmag doc_delayinner doc_phasecurveinner doc_phasetripinner doc_tdphaseinner "
        "doc_p1blocking basefreq enabled like"
    )
