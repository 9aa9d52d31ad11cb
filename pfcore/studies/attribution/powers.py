"""Loads and generation: S(t) = mean + t (S - mean) over three legs, of which some may have no power."""

from dataclasses import replace

import numpy as np

from pfcore.arrays import FloatArray, distinct_rows
from pfcore.model.primitives import Injections
from pfcore.solver.sensitivity import Disturbances, drawn_currents
from pfcore.solver.steady import State
from pfcore.studies.attribution.causes import ROUND_OFF, Causes, PartialModel
from pfcore.studies.attribution.trunk import Trunk


class Powers:
    def __init__(self, trunk: Trunk, causes: Causes) -> None:
        table, settings = trunk.model.legs, trunk.state.equations.settings
        connected = trunk.state.system.topology.connected.legs
        at = np.flatnonzero(connected & (trunk.is_phase[table.from_node] | trunk.is_phase[table.to_node]))
        # A leg is named by its two ends, in either order, on the phases that give the lowest name.
        ends = [np.column_stack([table.from_node[at], table.to_node[at]])]
        ends += [trunk.next_phase[trunk.next_phase[ends[0]]], trunk.next_phase[ends[0]]]
        names = np.array([each.min(axis=1) * len(trunk.is_phase) + each.max(axis=1) for each in ends])
        sets, set_of = distinct_rows(np.column_stack([table.element_index[at], names.min(axis=0)]))
        rows = np.full((len(sets), 3), -1)
        rows[set_of, names.argmin(axis=0)] = at
        # These legs take a share of a power that is solved for.
        is_shared = table.voltage_control >= 0
        if inverters := trunk.model.devices.get("inverters"):
            is_shared |= np.isin(table.element_index, inverters.element_index)
        values = np.stack([settings[table.p], settings[table.q], table.share * is_shared])
        values = values[:, rows] * (rows >= 0)
        unequal = (np.ptp(values, axis=2) > ROUND_OFF * np.abs(values).max(axis=2)).any(axis=0)
        first = np.column_stack(np.divmod(sets[:, 1], len(trunk.is_phase)))
        possible = (rows >= 0).all(axis=1) | trunk.can_turn(*first.T)
        causes.left += sets[unequal & ~possible, 0].tolist()

        kept = unequal & possible
        rows, first, self._values = rows[kept], first[kept], values[:, kept]
        self._cause = np.array([causes.of(element_index) for element_index in sets[kept, 0].tolist()], np.int64)
        missing, count = rows < 0, int((rows < 0).sum())
        turned = np.stack([first, trunk.next_phase[first], trunk.next_phase[trunk.next_phase[first]]], axis=1)[missing]
        models = np.repeat(rows.max(axis=1, initial=0), missing.sum(axis=1))
        new_settings = len(settings) + np.arange(2 * count).reshape(2, -1)
        added = Injections(*(column[models] for column in table))
        added = added._replace(from_node=turned[:, 1], to_node=turned[:, 0], p=new_settings[0], q=new_settings[1])
        rows[missing] = len(table.element_index) + np.arange(count)
        self._legs = Injections._make(map(np.concatenate, zip(table, added, strict=True)))
        self._rows, self._setting_count = rows, len(settings) + 2 * count
        self._device_rows = (np.cumsum(np.concatenate([connected, np.ones(count, bool)])) - 1)[rows]

    def _at(self, strength: float, settings: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The settings, and the share of a regulator's output that each of our legs takes."""
        mean = self._values.mean(axis=2, keepdims=True)
        p, q, share = mean + strength * (self._values - mean)
        settings = np.concatenate([settings, np.zeros(max(0, self._setting_count - len(settings)))])
        settings[self._legs.p[self._rows]], settings[self._legs.q[self._rows]] = p, q
        return settings, share

    def scale_asymmetry(self, draft: PartialModel, strength: float) -> None:
        shares = self._legs.share.copy()
        draft.settings, shares[self._rows] = self._at(strength, draft.settings)
        draft.legs = self._legs._replace(share=shares)

    def slopes(self, state: State, strength: float, causes: int) -> list[Disturbances]:
        equations, currents = state.equations, []
        for end in (1.0, 0.0):
            legs = equations.devices.legs.copy()
            settings, legs["share"][self._device_rows] = self._at(end, equations.settings)
            at_end = replace(equations, devices=equations.devices._replace(legs=legs), settings=settings)
            currents.append(at_end.device_currents(state.x[None])[0, self._device_rows])
        from_node, to_node = self._legs.from_node[self._rows], self._legs.to_node[self._rows]
        return [
            drawn_currents(len(state.x), from_node, to_node, currents[0] - currents[1], self._cause[:, None], causes)
        ]
