"""The systems of one model and of its cheap changes, which share their topology, ordering and pattern."""

import contextlib
import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any

import numpy as np

from pfcore.arrays import BoolArray
from pfcore.errors import InputError
from pfcore.model.primitives import EARTH, Injections, Model
from pfcore.solver.system import System

_MAX_UNKNOWNS_KEPT = 200_000
_MIN_SYSTEMS_KEPT = 4


class SharedSystems:
    """Keeps the systems of `model` that were used last. Threads may share it."""

    def __init__(self, model: Model, intact: BoolArray) -> None:
        """`intact` has a row for each set of elements that is in service without an outage."""
        self._model, self.intact = model, intact[:_MIN_SYSTEMS_KEPT]
        self._most = max(_MIN_SYSTEMS_KEPT, _MAX_UNKNOWNS_KEPT // len(model.unknowns.kind))
        self._kept: OrderedDict[bytes, System] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedSystems, (self._model, self.intact)

    def system(self, model: Model, on: BoolArray) -> System:
        """For the model or a change of it, with these elements in service."""
        base = self._unchanged(on)
        if model is self._model:
            return base
        more_legs = len(model.legs.p) > len(self._model.legs.p)
        if len(model.blocks) == len(self._model.blocks) and not more_legs:
            return base.restamped(model)
        system = base.extended(self._without_dead_additions(model, base.live))
        if not more_legs and len(system.linear.matrix.column) == len(base.linear.matrix.column):
            system.borrow_pattern(base)
        return system

    def _unchanged(self, on: BoolArray) -> System:
        key = on.tobytes()
        with self._lock:
            system = self._kept.get(key)
        if system is None:
            system = System(self._model, on)
            self._lend_pattern(system, on)
        with self._lock:
            self._kept[key] = system
            self._kept.move_to_end(key)
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return system

    def _lend_pattern(self, system: System, on: BoolArray) -> None:
        """From the nearest intact system. That never depends on what was solved before, so neither does round-off."""
        more = np.where((on & ~self.intact).any(axis=1), np.inf, (self.intact & ~on).sum(axis=1))
        if 0 < more.min() < np.inf:
            with contextlib.suppress(InputError):
                if _lacks_only_entries(system, lender := self._unchanged(self.intact[more.argmin()])):
                    system.borrow_pattern(lender)

    def _without_dead_additions(self, model: Model, live: BoolArray) -> Model:
        usable = live.copy()
        usable[EARTH] = True
        count = len(self._model.blocks)
        added = [b for b in model.blocks[count:] if usable[b.from_node].all() and usable[b.to_node].all()]
        kept = usable[model.legs.from_node] & usable[model.legs.to_node]
        kept[: len(self._model.legs.p)] = True
        legs = Injections._make(column[kept] for column in model.legs)
        return replace(model, blocks=(*model.blocks[:count], *added), legs=legs)


def _lacks_only_entries(system: System, full: System) -> bool:
    """Whether it differs from `full` only by entries of Y that are gone, as when a line of a mesh is out."""
    own, other = system.topology, full.topology
    ports, *devices = own.connected
    other_ports, *other_devices = other.connected
    return (
        not (system.in_equations & ~full.in_equations).any()
        and not any((mine & ~theirs).any() for mine, theirs in zip(ports, other_ports, strict=True))
        and all(map(np.array_equal, devices, other_devices))
        and np.array_equal(system.reactive_limits.output, full.reactive_limits.output)
        and len(own.references) == len(other.references)
        and all(
            np.array_equal(mine.from_node, theirs.from_node) and np.array_equal(mine.to_node, theirs.to_node)
            for mine, theirs in zip(own.references, other.references, strict=True)
        )
    )
