"""The classes that a script can create."""

from collections.abc import Iterable

from pfcore.io.opendss.classes.base import Element, ScriptObject
from pfcore.io.opendss.classes.conductors import CNData, LineGeometry, LineSpacing, TSData, WireData
from pfcore.io.opendss.classes.controls import CapControl, Fuse, Recloser, RegControl, Relay, SwtControl
from pfcore.io.opendss.classes.inverter_controls import ExpControl, InvControl, StorageController
from pfcore.io.opendss.classes.inverters import PVSystem, Storage
from pfcore.io.opendss.classes.lines import Line, LineCode
from pfcore.io.opendss.classes.loads import Generator, Load
from pfcore.io.opendss.classes.machines import IndMach012
from pfcore.io.opendss.classes.passives import Capacitor, Fault, Reactor
from pfcore.io.opendss.classes.shapes import GrowthShape, LoadShape, TShape, XYCurve
from pfcore.io.opendss.classes.sources import Isource, Vsource
from pfcore.io.opendss.classes.transformers import AutoTrans, Transformer, XfmrCode
from pfcore.io.opendss.lexer import Item, words

SUPPORTED: tuple[type[ScriptObject], ...] = (
    *(Vsource, Isource, Line, LineCode, LineGeometry, LineSpacing, WireData, CNData, TSData, Transformer, XfmrCode),
    *(Capacitor, Reactor, Fault, Load, Generator, PVSystem, Storage, RegControl, CapControl, SwtControl),
    *(InvControl, ExpControl, StorageController),
    *(AutoTrans, IndMach012, Fuse, Recloser, Relay, LoadShape, XYCurve, TShape, GrowthShape),
)
SKIPPED = ("EnergyMeter", "Monitor", "Sensor", "Spectrum", "TCC_Curve", "PriceShape", "DynamicExp")
REFUSED = (
    *("WindGen", "Generic5", "VCCS", "VSConverter", "UPFC"),
    *("GICLine", "GICsource", "GICTransformer"),
    *("GenDispatcher", "UPFCControl", "ESPVLControl", "FMonitor"),
    "pyControl",
)


class Skipped(ScriptObject):
    """It cannot change a power flow, so its properties are not read."""

    def edit(self, items: Iterable[Item]) -> None:
        for name, text in items:
            if len(name) > 3 and "varnames".startswith(name.lower()):
                self.dynamic_variables = tuple(words(text.lower()))


class Refused(Element):
    """It is refused unless it ends up disabled."""

    properties = "enabled"
    unusable = "this class is not supported. Disable or remove it to solve without it"

    def edit(self, items: Iterable[Item]) -> None:
        super().edit(item for item in items if len(item[0]) > 2 and "enabled".startswith(item[0].lower()))


CLASSES: dict[str, type[ScriptObject]] = {
    **{cls.kind.lower(): cls for cls in SUPPORTED},
    **{kind.lower(): type(kind, (Skipped,), {"kind": kind}) for kind in SKIPPED},
    **{kind.lower(): type(kind, (Refused,), {"kind": kind}) for kind in REFUSED},
}
