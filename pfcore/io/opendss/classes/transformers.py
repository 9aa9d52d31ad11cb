"""Transformers and their codes."""

from typing import Any, ClassVar

from pfcore.io.opendss.classes.base import Element, Reader, ScriptObject, conductor_count, replaced
from pfcore.io.opendss.lexer import ScriptError, words
from pfcore.io.opendss.values import Choice, is_delta, number, positive, whole

MAX_WINDINGS = 12

_WINDING_DEFAULTS: dict[str, Any] = {
    "deltas": False,
    "kvs": 12.47,
    "kvas": 1000.0,
    "taps": 1.0,
    "pct_rs": 0.2,
    "rneuts": -1.0,
    "xneuts": 0.0,
    "mintaps": 0.9,
    "maxtaps": 1.1,
    "numtaps_each": 32,
}
_DESIGN = f"phases {' '.join(_WINDING_DEFAULTS)} xhl xht xlt pct_xs pct_noloadloss"
_THERMAL = "thermal n m flrise hsrise normhkva emerghkva rdcohms seasons ratings"


def _of_winding(attribute: str, read: Reader) -> Any:
    def assign(target: "_Design", text: str) -> None:
        setattr(target, attribute, replaced(getattr(target, attribute), target.wdg, read(text)))

    return assign


def _of_all_windings(attribute: str, read: Reader) -> Any:
    def assign(target: "_Design", text: str) -> None:
        count = len(target.kvs)
        before = getattr(target, attribute)
        given = words(text)[:count]
        values = map(read, given) if all(given) else (read(word) if word else before[k] for k, word in enumerate(given))
        setattr(target, attribute, (*values, *before[len(given) :]))
        target.wdg = count - 1

    return assign


class _Design(ScriptObject):
    """What transformers and their codes share. Percentages are on the first winding's kVA."""

    phases = 3
    wdg = 0
    deltas: tuple[bool, ...] = (False,) * 2
    kvs: tuple[float, ...] = (12.47,) * 2
    kvas: tuple[float, ...] = (1000.0,) * 2
    taps: tuple[float, ...] = (1.0,) * 2
    pct_rs: tuple[float, ...] = (0.2,) * 2
    rneuts: tuple[float, ...] = (-1.0,) * 2
    xneuts: tuple[float, ...] = (0.0,) * 2
    mintaps: tuple[float, ...] = (0.9,) * 2
    maxtaps: tuple[float, ...] = (1.1,) * 2
    numtaps_each: tuple[int, ...] = (32,) * 2
    xhl, xht, xlt = 7.0, 35.0, 30.0
    pct_xs: tuple[float, ...] = (7.0,)
    """Between windings 1-2, 1-3, ..., 2-3, ..."""
    pct_noloadloss = pct_imag = 0.0
    ppm_antifloat = 1.0
    _x_changed = False

    set_conn, set_conns = _of_winding("deltas", is_delta), _of_all_windings("deltas", is_delta)
    set_kv, set_kvs = _of_winding("kvs", positive), _of_all_windings("kvs", positive)
    set_tap, set_taps = _of_winding("taps", positive), _of_all_windings("taps", positive)
    set_pct_r, set_pct_rs = _of_winding("pct_rs", number), _of_all_windings("pct_rs", number)
    set_kvas = _of_all_windings("kvas", positive)
    set_rneut, set_xneut = _of_winding("rneuts", number), _of_winding("xneuts", number)
    set_mintap, set_maxtap = _of_winding("mintaps", number), _of_winding("maxtaps", number)
    set_numtaps = _of_winding("numtaps_each", whole)

    def set_phases(self, text: str) -> None:
        self.phases = conductor_count(text)

    def set_windings(self, text: str) -> None:
        count = whole(text, 2, MAX_WINDINGS)
        for attribute, default in _WINDING_DEFAULTS.items():
            setattr(self, attribute, (default,) * count)
        pairs = count * (count - 1) // 2
        self.pct_xs = (*self.pct_xs, *(30.0,) * pairs)[:pairs]
        self.wdg = min(self.wdg, count - 1)

    def set_wdg(self, text: str) -> None:
        self.wdg = whole(text, 1, len(self.kvs)) - 1

    def set_kva(self, text: str) -> None:
        kva, count = positive(text), len(self.kvas)
        self.kvas = (kva,) * count if self.wdg == 0 or count == 2 else replaced(self.kvas, self.wdg, kva)

    def set_pct_loadloss(self, text: str) -> None:
        half = number(text) / 2
        self.pct_rs = (half, half, *self.pct_rs[2:])

    def _reactance(self, text: str, instead_of_zero: float) -> float:
        self._x_changed = True
        return number(text)

    def set_xhl(self, text: str) -> None:
        self.xhl = self._reactance(text, 7.0)

    def set_xht(self, text: str) -> None:
        self.xht = self._reactance(text, 35.0)

    def set_xlt(self, text: str) -> None:
        self.xlt = self._reactance(text, 30.0)

    set_x12, set_x13, set_x23 = set_xhl, set_xht, set_xlt

    def set_xscarray(self, text: str) -> None:
        given = self.circuit.files.numbers(text, len(self.pct_xs))
        if len(given) < len(self.pct_xs):
            raise ScriptError(f"{len(self.kvs)} windings need {len(self.pct_xs)} values, not {len(given)}")
        self.pct_xs = given

    def copy(self, other: object, attributes: str) -> None:
        super().copy(other, attributes)
        self.wdg = min(self.wdg, len(self.kvs) - 1)

    def finish(self) -> None:
        if self._x_changed:
            if len(self.kvs) <= 3:
                self.pct_xs = (self.xhl, self.xht, self.xlt)[: len(self.pct_xs)]
            self._x_changed = False


class XfmrCode(_Design):
    kind = "XfmrCode"
    properties = (
        "phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt xscarray thermal n m "
        "flrise hsrise %loadloss %noloadloss normhkva emerghkva maxtap mintap numtaps %imag ppm_antifloat %rs x12 x13 "
        "x23 rdcohms seasons ratings like"
    )
    without_effect = _THERMAL
    copied = _DESIGN
    pct_xs = (0.0,)


class Transformer(Element, _Design):
    kind = "Transformer"
    properties = (
        "phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl xht xlt xscarray thermal "
        "n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap mintap numtaps subname %imag "
        "ppm_antifloat %rs bank xfmrcode xrconst x12 x13 x23 leadlag wdgcurrents core rdcohms seasons ratings normamps "
        "emergamps faultrate pctperm repair basefreq enabled like bhpoints bhcurrent bhflux"
    )
    without_effect = (
        f"{_THERMAL} sub subname bank wdgcurrents core normamps emergamps faultrate pctperm repair bhpoints bhcurrent "
        "bhflux"
    )
    readers: ClassVar[dict[str, Reader]] = {
        "leadlag": Choice({"lag": "lag", "lead": "lead", "ansi": "lag", "euro": "lead"})
    }
    copied = f"{_DESIGN} xrconst"
    design = "xfmrcode phases windings conns kvs kvas %rs"
    leadlag = "lag"
    xrconst = is_regulated = False
    buses: tuple[str, ...] = ("",) * MAX_WINDINGS

    set_bus, set_buses = _of_winding("buses", str), _of_all_windings("buses", str)

    @property
    def terminals(self) -> int:  # type: ignore[override]
        return len(self.kvs)

    @property
    def conductors(self) -> int:
        return self.phases + 1

    def _reactance(self, text: str, instead_of_zero: float) -> float:
        pct = super()._reactance(text, instead_of_zero)
        if not pct:
            self.warning(f"OpenDSS turns this reactance of 0 into {instead_of_zero:g} %, and so does pfcore")
        return pct or instead_of_zero

    def kept_once_built(self) -> str:
        return "basefreq leadlag xrconst"

    def set_xfmrcode(self, text: str) -> None:
        self.copy(self.circuit.find(XfmrCode, text), f"{_DESIGN} pct_imag ppm_antifloat")
        self.finish()


_AUTO_CONNECTION = Choice({"series": False, "wye": False, "delta": True, "y": False, "ln": False, "ll": True})


class AutoTrans(Transformer):
    """Its first winding is the series coil and its second the common one, whatever `conn` says."""

    kind = "AutoTrans"
    properties = (
        "phases windings wdg bus conn kv kva tap %r rdcohms core buses conns kvs kvas taps xhx xht xxt xscarray "
        "thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap mintap numtaps subname %imag "
        "ppm_antifloat %rs bank xfmrcode xrconst leadlag wdgcurrents normamps emergamps faultrate pctperm repair "
        "basefreq enabled like bhpoints bhcurrent bhflux"
    )
    without_effect = f"{Transformer.without_effect} leadlag"
    refused: ClassVar[dict[str, str]] = {"xfmrcode": "a code for an AutoTrans"}
    kvs: tuple[float, ...] = (115.0, 12.47)
    xhl = 10.0
    pct_xs: tuple[float, ...] = (10.0,)

    set_conn, set_conns = _of_winding("deltas", _AUTO_CONNECTION), _of_all_windings("deltas", _AUTO_CONNECTION)
    set_xhx, set_xxt = Transformer.set_xhl, Transformer.set_xlt

    @property
    def conductors(self) -> int:
        return 2 * self.phases

    def set_windings(self, text: str) -> None:
        super().set_windings(text)
        self.kvs = replaced(self.kvs, 0, AutoTrans.kvs[0])

    def finish(self) -> None:
        super().finish()
        self.deltas = (False, False, *self.deltas[2:])
