"""The rule of a tap regulator."""

import numpy as np

from pfcore.arrays import FloatArray
from pfcore.elements.base import MEGA
from pfcore.elements.controls import ReverseFlow, TapRegulator
from pfcore.model.primitives import Role
from pfcore.solver.controls.sensing import CurrentSensor, Reader, node_unknowns, of_phase
from pfcore.solver.system import System

# Moving less than all the way keeps regulators in series from overshooting together.
_SHARE_OF_STEPS = 0.7
_ROUNDING = 1e-9


class TapControl:
    """Its position is the tap, in per unit."""

    def __init__(self, regulator: TapRegulator, system: System, element_index: int, remote_bus: int | None) -> None:
        self._regulator = regulator
        model, flat = system.model, system.linear.blocks
        windings = model.elements[element_index]._windings
        coils = np.flatnonzero((system.port_element == element_index) & (system.port_role == Role.COILS))
        part, conductor = system.port_part[coils], system.port_conductor[coils]
        tapped, sensed = (regulator.tap_winding or regulator.winding) - 1, regulator.winding - 1
        self.ports = coils[part == tapped]
        self._direction = 1 if tapped == sensed else -1
        self._rated_v = windings[sensed].kv * windings[sensed]._wiring.volts_per_kv
        own = coils[part == sensed][np.argsort(conductor[part == sensed])]
        self._own = self._sensed = flat.from_node[own].astype(np.int64), flat.to_node[own].astype(np.int64)
        if remote_bus is not None:
            ends = [(node,) for node in regulator.bus_nodes or ()] or [model.unknowns.number[end] for end in self._own]
            from_node, to_node = (node_unknowns(system, remote_bus, end) for end in ends)
            self._sensed = from_node, to_node
        self._ammeter = CurrentSensor(system, element_index, self._own[0])
        self.can_act = bool(system.live[np.concatenate(self._sensed)].any())
        self.unknowns = np.concatenate([*self._own, *self._sensed, self._ammeter.unknowns])

    def gain(self, position: float) -> float:
        return 1 / position

    def propose(
        self, read: Reader, gain: FloatArray, position: float, hours: FloatArray, *, is_reversed: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """For each step, the position that it wants next and its delay."""
        regulator, reverse = self._regulator, self._regulator.reverse_flow if is_reversed else None
        delay_s = np.full(len(hours), regulator.delay_s)
        if reverse and reverse.regulates == "nothing":
            return self._moved(position, np.full(len(hours), round((1 - position) / regulator.tap_step_pu))), delay_s
        settings, from_behind = reverse or regulator, bool(reverse and reverse.regulates == "source_side")
        error_pu = settings.v_pu - self._sensed_pu(settings, read, gain) / (position if from_behind else 1.0)
        outside = np.abs(error_pu) > settings.band_pu / 2
        if regulator.inverse_time:
            delay_s /= np.clip(2 * np.abs(error_pu) / settings.band_pu, 1, 10)
        if regulator.v_limit_pu:
            own_v = of_phase(regulator.phase, np.abs(read(self._own[0]) - read(self._own[1])))
            room_pu = regulator.v_limit_pu - own_v / self._rated_v
            outside, error_pu = outside | (room_pu < 0), np.where(room_pu < 0, room_pu, error_pu)
        if not outside.any():
            return np.full(len(hours), position), delay_s
        direction = -1 if from_behind else self._direction
        return self._moved(position, direction * np.round(error_pu / regulator.tap_step_pu) * outside), delay_s

    def _sensed_pu(self, settings: TapRegulator | ReverseFlow, read: Reader, gain: FloatArray) -> FloatArray:
        voltages = read(self._sensed[0]) - read(self._sensed[1])
        sensed_v = np.abs(voltages)
        if settings.compensation_ohm or settings.z_compensation_ohm:
            currents = self._ammeter.currents(read, gain)
            sensed_v = np.abs(voltages + settings.compensation_ohm * currents)
            sensed_v -= settings.z_compensation_ohm * np.abs(currents)
        return of_phase(self._regulator.phase, sensed_v, np.abs(voltages)) / self._rated_v

    def _moved(self, position: float, needed: FloatArray) -> FloatArray:
        regulator = self._regulator
        steps = np.minimum(np.maximum(1, np.floor(_SHARE_OF_STEPS * np.abs(needed))), regulator.max_steps_at_once)
        lowest, highest = min(regulator.tap_min_pu, position), max(regulator.tap_max_pu, position)
        wanted = np.round(np.clip(position + np.sign(needed) * steps * regulator.tap_step_pu, lowest, highest), 12)
        return np.where(np.abs(wanted - position) > _ROUNDING, wanted, position)


class Changeover:
    """Follows the direction of the power through a regulator. Its position is 1 while that is reversed."""

    def __init__(self, reverse: ReverseFlow, winding: int, system: System, element_index: int) -> None:
        self._reverse = reverse
        flat = system.linear.blocks
        coils = (
            (system.port_element == element_index)
            & (system.port_role == Role.COILS)
            & (system.port_part == winding - 1)
        )
        self._nodes = np.union1d(flat.from_node[coils], flat.to_node[coils]).astype(np.int64)
        self._ammeter = CurrentSensor(system, element_index, self._nodes)
        self.ports = np.zeros(0, np.int64)
        self.can_act = bool(system.live[self._nodes].any())
        self.unknowns = np.concatenate([self._nodes, self._ammeter.unknowns])

    def gain(self, position: float) -> float:
        return 1.0

    def propose(
        self, read: Reader, gain: FloatArray, position: float, hours: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        backward_mw = (read(self._nodes) * self._ammeter.currents(read, gain).conj()).real.sum(axis=1) / MEGA
        wanted = np.where(np.abs(backward_mw) > self._reverse.threshold_mw, backward_mw > 0, position)
        return wanted, np.full(len(hours), self._reverse.changeover_delay_s)
