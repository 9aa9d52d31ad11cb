"""Tap changers and capacitor controls, as the solver sees them."""

from typing import NamedTuple


class ControlBinding(NamedTuple):
    """A control's owner number, and those of the elements that it acts on and measures at."""

    control: int
    target: int
    monitored: int
    buses: tuple[int, ...]
    start: float
    is_changeover: bool = False
