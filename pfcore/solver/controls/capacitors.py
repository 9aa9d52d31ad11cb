"""The rule of a capacitor control."""

import numpy as np

from pfcore.arrays import BoolArray, FloatArray
from pfcore.elements.base import MEGA
from pfcore.elements.controls import CapacitorControl
from pfcore.errors import InputError
from pfcore.model.primitives import Role
from pfcore.phasors import SQRT3
from pfcore.solver.controls.sensing import CurrentSensor, Reader, node_unknowns, of_phase
from pfcore.solver.system import System


class CapacitorSwitch:
    """Its position is the number of steps that are on."""

    def __init__(
        self, control: CapacitorControl, system: System, element_index: int, monitored: int, buses: tuple[int, int]
    ) -> None:
        """`buses` are the capacitor's and that of the terminal at which it measures."""
        self._control, model = control, system.model
        capacitor = model.elements[element_index]
        self._steps, self._mvar = capacitor.steps, float(np.sum(capacitor.q_mvar))
        self.ports = np.flatnonzero((system.port_element == element_index) & (system.port_role == Role.SHUNT))
        ((self._quantity, (self._on, self._off)),) = control._thresholds().items()
        self._nodes = node_unknowns(system, buses[1], model.elements[monitored]._terminals()[control.terminal - 1][1])
        if isinstance(control.v_phase, int) and control.v_phase > len(self._nodes):
            raise InputError(f'{control._place}: "v_phase" is {control.v_phase}, but it senses only {len(self._nodes)}')
        self._senses_lines = capacitor.connection != "wye" and len(self._nodes) > 1 and not control.senses_to_earth
        bus_v = 1000 * model.bus_kv[buses[0]] / (SQRT3 if capacitor.connection == "wye" else 1.0)
        self._rated_v = capacitor.kv * capacitor._wiring.volts_per_kv if capacitor.kv else bus_v
        if capacitor.connection != "wye" and control.senses_to_earth:
            self._rated_v /= SQRT3
        self._ammeter = CurrentSensor(system, monitored, self._nodes)
        self.can_act = bool(system.linear.blocks.from_node[self.ports].any())
        self.unknowns = np.concatenate([self._nodes, self._ammeter.unknowns])

    def gain(self, position: float) -> float:
        return float(np.sqrt(position / self._steps))

    def propose(
        self, read: Reader, gain: FloatArray, position: float, hours: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For each step, the position that it wants next and its delay."""
        control, voltages = self._control, read(self._nodes)
        sensed = voltages - np.roll(voltages, -1, axis=1) if self._senses_lines else voltages
        v_pu = of_phase(control.v_phase or control.phase, np.abs(sensed)) / self._rated_v
        if self._quantity == "voltage":
            on, off = v_pu < self._on, v_pu > self._off
        elif self._quantity == "time":
            on = self._is_on_at(hours)
            off = ~on
        elif self._quantity == "power_factor":
            mva = (voltages * self._ammeter.currents(read, gain).conj()).sum(axis=1) / MEGA
            lag = np.arctan2(mva.imag, np.abs(mva.real))
            on_lag, off_lag = (np.copysign(np.arccos(abs(factor)), factor) for factor in (self._on, self._off))
            least_mvar = self._mvar * (0.5 / self._steps if position else control.least_q_pct / 100)
            on, off = (lag > on_lag) & (mva.imag > least_mvar), lag < off_lag
        else:
            currents = self._ammeter.currents(read, gain)
            is_current = self._quantity == "current"
            flow = (
                of_phase(control.phase, np.abs(currents))
                if is_current
                else (voltages * currents.conj()).imag.sum(axis=1) / MEGA
            )
            on, off = flow > self._on, flow < self._off
        low, high = v_pu < (control.v_min_pu or 0.0), v_pu > (control.v_max_pu or np.inf)
        on, off = (on & ~high) | (low & (position == 0)), (off & ~(low & (position == 1))) | high
        wanted = np.where(
            off & (position > 0), position - 1, np.where(on & (position < self._steps), position + 1, position)
        )
        return wanted, np.where(wanted > position, control.on_delay_s, control.off_delay_s)

    def _is_on_at(self, hours: FloatArray) -> BoolArray:
        after_on, before_off = hours >= self._on, hours < self._off
        return after_on & before_off if self._on <= self._off else after_on | before_off
