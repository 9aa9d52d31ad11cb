"""The buses that a limit can apply to."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from pfcore.arrays import BoolArray, FloatArray, IntArray
from pfcore.errors import listed
from pfcore.limits import Limit
from pfcore.model.primitives import Model
from pfcore.problems import about
from pfcore.results.buses import BusNodes

ROUNDING = 1 + 1e-12
"""Averaging a value that is exactly at a limit can leave it a few bits above, and so can deriving a nominal voltage."""


class Bands:
    """Named buses with their nominal voltages, which are NaN where they are not known."""

    def __init__(self, names: Iterable[str], kv: FloatArray, three_phase: BoolArray | None = None) -> None:
        self._names, self.kv = list(names), kv
        self.three_phase: BoolArray = np.ones(len(kv), bool) if three_phase is None else three_phase

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index(self._names, name="bus")

    def under(self, limit: Limit) -> BoolArray:
        """A bus without a nominal voltage is in every band."""
        kv = self.kv / ROUNDING
        return self.three_phase & ~((kv <= limit.above_kv) | (kv > (limit.up_to_kv or np.inf)))


class Places(Bands):
    """The buses of a result, and where their phases are among its nodes."""

    def __init__(self, model: Model, nodes: IntArray, buses: IntArray) -> None:
        self.nodes = BusNodes(model, nodes, buses)
        super().__init__(
            [model.bus_names[bus] for bus in buses], self.nodes.kv, self.nodes.column[:, :3].min(axis=1) >= 0
        )


def coverage_notes(limits: tuple[Limit, ...], places: Bands) -> Iterator[str]:
    """The other bands of a document that does apply need no note."""
    sources = {limit.source for limit in limits if limit.source and places.under(limit).any()}
    for limit in limits:
        if limit.source not in sources and not places.under(limit).any():
            yield f'"{limit.name}" applies to none of the buses.'
    covered = np.any([places.under(limit) for limit in limits], axis=0)
    if (outside := places.three_phase & ~covered).any():
        yield f"Not judged, because no limit is set for their nominal voltage: {listed(places.names[outside])}."
    if not places.three_phase.all():
        names = listed(places.names[~places.three_phase])
        yield about("too_few_phases", f"Not judged, for lack of three phases: {names}.")
