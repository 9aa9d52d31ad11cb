"""Taps and switched capacitors: objects that propose a new position from a solution, in a loop around Newton."""

from pfcore.solver.controls.control_set import ControlSet

__all__ = ["ControlSet"]
