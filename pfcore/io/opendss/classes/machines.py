"""Induction machines."""

from typing import ClassVar

from pfcore.io.opendss.classes.base import Element, Reader, positives
from pfcore.io.opendss.classes.shapes import LoadShape, Shaped
from pfcore.io.opendss.values import Choice


class IndMach012(Element, Shaped):
    kind = "IndMach012"
    properties = (
        "phases bus1 kv kw pf conn kva h d purs puxs purr puxr puxm slip maxslip slipoption yearly daily duty "
        "debugtrace spectrum basefreq enabled like"
    )
    # Its star point is never connected, and its power factor and slip are results.
    without_effect = "pf conn h d slip debugtrace spectrum"
    readers: ClassVar[dict[str, Reader]] = {
        **positives("kv kva puxs purr puxm"),
        "slipoption": Choice.of("variableslip fixedslip"),
    }
    copied = "kv kw kva purs puxs purr puxr puxm maxslip"
    yearly_follows_daily = False
    kv, kw, kva = 12.47, 1000.0, 1200.0
    purs, puxs, purr, puxr, puxm = 0.0053, 0.106, 0.007, 0.12, 4.0
    maxslip, slipoption = 0.1, "variableslip"

    def take_peak(self, shape: LoadShape) -> None:
        self.kw = shape.pmax
