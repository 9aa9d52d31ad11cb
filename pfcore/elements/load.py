"""Loads."""

from typing import ClassVar

from pfcore.elements.power import PowerBranches


class Load(PowerBranches):
    """Branches that consume power, by an exponential or a ZIP law of their voltage."""

    kind: ClassVar[str] = "load"
    _consumes: ClassVar[float] = 1.0
