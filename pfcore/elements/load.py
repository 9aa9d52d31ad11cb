"""Loads."""

from typing import ClassVar

from pfcore.elements.power import PowerElement


class Load(PowerElement):
    """Branches that consume power, by an exponential or a ZIP law of their voltage."""

    kind: ClassVar[str] = "load"
