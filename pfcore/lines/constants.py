"""A line's impedance and admittance per kilometre."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from pfcore.arrays import ComplexArray, FloatArray
from pfcore.errors import InputError
from pfcore.lines.arguments import as_list, not_negative, raise_if_any, serial_numbers
from pfcore.lines.conductors import Cable, Conductor
from pfcore.lines.cross_section import capacitance, earth_problems, kron_reduce, place_wires, series_impedance
from pfcore.lines.earth import EarthModel
from pfcore.lines.poles import Pole
from pfcore.lines.transposition import mean_columns, mean_over_orders, usual_circuits
from pfcore.lines.two_ports import TwoPort, TwoPortModel, two_port
from pfcore.phasors import FROM_SEQUENCE, TO_SEQUENCE


@dataclass(frozen=True, eq=False)
class LineConstants:
    """The matrices of a uniform line of n conductors, with its earth wires and cable screens eliminated."""

    z_ohm_per_km: ComplexArray
    """Series impedance, n x n."""
    y_siemens_per_km: ComplexArray
    """Shunt admittance, n x n."""
    neutral_transfer: ComplexArray
    """Times the n currents, it gives those of the earth wires and then of the cable screens, in the same direction."""
    rating_a: FloatArray
    """The rating of each conductor or bundle; NaN where it is unknown."""

    @property
    def z012_ohm_per_km(self) -> ComplexArray:
        """The zero-, positive- and negative-sequence impedances on the diagonal, and their coupling off it."""
        return _in_sequence(self.z_ohm_per_km)

    @property
    def y012_siemens_per_km(self) -> ComplexArray:
        """The shunt admittance in sequence components."""
        return _in_sequence(self.y_siemens_per_km)

    def transposed(self, circuits: Sequence[Sequence[int]] | None = None) -> "LineConstants":
        """The line with the conductors of each circuit taking one another's places equally.

        `circuits` lists each circuit's conductors, from 1. By default each three in turn are a circuit, and any left
        over are neutrals, which stay in place; a line of two conductors is one circuit.
        """
        size = len(self.rating_a)
        groups = usual_circuits(range(size))
        if circuits is not None:
            given = [as_list("circuits", circuit) for circuit in as_list("circuits", circuits)]
            raise_if_any(serial_numbers(size, circuits=[number for circuit in given for number in circuit]))
            groups = [[number - 1 for number in circuit] for circuit in given]
        groups = list(filter(None, groups))
        rating_a = self.rating_a.copy()
        for group in groups:
            rating_a[group] = np.fmin.reduce(rating_a[group])
        z, y = mean_over_orders(self.z_ohm_per_km, groups), mean_over_orders(self.y_siemens_per_km, groups)
        return LineConstants(z, y, mean_columns(self.neutral_transfer, groups), rating_a)

    def reordered(self, positions: Sequence[int]) -> "LineConstants":
        """The line of these conductors, counted from 1, in this order. Those left out carry no current."""
        given = as_list("positions", positions)
        raise_if_any(serial_numbers(len(self.rating_a), positions=given))
        order = [position - 1 for position in given]
        block = np.ix_(order, order)
        return LineConstants(
            self.z_ohm_per_km[block],
            self.y_siemens_per_km[block],
            self.neutral_transfer[:, order],
            self.rating_a[order],
        )

    def two_port(self, length_km: float, *, model: TwoPortModel = "exact") -> TwoPort:
        """The two-port of this length of the line. See the function `two_port`."""
        raise_if_any(not_negative(length_km=length_km))
        z_ohm, y_siemens = self.z_ohm_per_km * length_km, self.y_siemens_per_km * length_km
        return two_port(z_ohm, y_siemens, model=model, neutral_transfer=self.neutral_transfer)


def line_constants(
    pole: Pole,
    conductors: Conductor | Cable | Sequence[Conductor | Cable],
    *,
    frequency_hz: float,
    earth_resistivity_ohm_m: float = 100.0,
    earth_model: EarthModel = "modified_carson",
    earth_wire_conductors: Mapping[str, Conductor] = MappingProxyType({}),
    positions: Sequence[int] | None = None,
) -> LineConstants:
    """The constants of a line from its geometry, by Carson's equations and Maxwell's potential coefficients.

    `positions` picks the positions of the `pole` in use, from 1, in the order wanted; by default all of them.
    `conductors` is one for them all, or one for each. `earth_wire_conductors` holds, by name, those that the pole's
    earth wires name. The earth return depends on `frequency_hz` and `earth_resistivity_ohm_m`; `earth_model` is the
    first terms of Carson's series, or all of it.

    Returns `LineConstants`: the matrices per kilometre, with earth wires and screens removed by Kron reduction.

    Example: `line_constants(pole, CATALOGUE["ACSR 70/12"], frequency_hz=50).z012_ohm_per_km`
    """
    raise_if_any(earth_problems(frequency_hz, earth_resistivity_ohm_m, earth_model))
    wires = place_wires(pole, conductors, earth_wire_conductors, positions)
    size = sum(not wire.earthed for wire in wires)
    z, transfer = kron_reduce(series_impedance(wires, frequency_hz, earth_resistivity_ohm_m, earth_model), size)
    y = 2j * math.pi * frequency_hz * capacitance(wires)[:size, :size].astype(complex)
    rating_a = np.array([(wire.conductor.rating_a or np.nan) * wire.count for wire in wires[:size]])
    return LineConstants((z + z.T) / 2, (y + y.T) / 2, transfer, rating_a)


def _in_sequence(matrix: ComplexArray) -> ComplexArray:
    """Three rows and columns for each circuit."""
    circuits, spare = divmod(len(matrix), 3)
    if spare:
        raise InputError(f"sequence components need three conductors a circuit, and the line has {len(matrix)}")
    return np.kron(np.eye(circuits), TO_SEQUENCE) @ matrix @ np.kron(np.eye(circuits), FROM_SEQUENCE)
