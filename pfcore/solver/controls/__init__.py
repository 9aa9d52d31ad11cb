"""Taps and switched capacitors: compiled rules that propose new positions from a solution, in a loop around it."""

from pfcore.solver.controls.control_set import ControlSet

__all__ = ["ControlSet"]
