"""What the tables need from the records and is the same at every step, so that a profile works it out once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray, IntArray, distinct, padded, starts_of
from pfcore.elements.base import MEGA
from pfcore.elements.line import STYLE_FIELDS
from pfcore.network import Network


class LineConductors(NamedTuple):
    """The tables are section by conductor. Lines that are built alike share their rows."""

    first_row: IntArray
    """For each line."""
    rating_a: FloatArray
    to_earth_wires: ComplexArray
    """The current in the earth wires for each ampere in the conductor."""


class Ratings:
    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def line_conductors(self) -> LineConductors:
        lines, library = self._network.lines, self._network.line_library()
        firsts, style_of = distinct((tuple(getattr(line, name) for name in STYLE_FIELDS) for line in lines), len(lines))
        styles = [lines[k] for k in firsts]
        constants = [library.constants([(line, section)]) for line in styles for section in line.all_sections]
        return LineConductors(
            starts_of(np.array([len(line.all_sections) for line in styles]))[style_of],
            padded([each.rating_a for each in constants], float),
            padded([each.neutral_transfer.sum(axis=0) for each in constants], complex),
        )

    @cached_property
    def coils_a(self) -> list[list[list[float]]]:
        """Of each coil of each winding of each transformer."""
        return [
            [
                [MEGA * mva / (winding.kv * winding.wiring.volts_per_kv) for mva in transformer.coil_mva(k)]
                for k, winding in enumerate(transformer.wired_windings)
            ]
            for transformer in self._network.transformers
        ]
