"""The drop and loss of one- and two-phase laterals, as multiples of those of a three-phase one with the same load."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray
from pfcore.errors import InputError
from pfcore.lines.arguments import between, impedance, raise_if_any, unit_current
from pfcore.lines.conductors import Cable, Conductor
from pfcore.lines.cross_section import earth_problems, kron_reduce, place_wires, series_impedance
from pfcore.lines.earth import EarthModel
from pfcore.lines.poles import Pole
from pfcore.phasors import POSITIVE, SQRT3

_COLUMNS = ["current_ratio", "drop_ratio", "mean_drop_ratio", "loss_ratio", "neutral_share"]
_LINE_TO_LINE = "one phase, line to line"
_COUNTS = {1: "one phase", 2: "two phases"}
_ONCE, _OFTEN = "neutral earthed once", "multi-earthed neutral"
# Morrison's rules of thumb, as Gönen gives them: drop and loss, by the number of phases.
_EMPIRICAL = {1: (4.0, 3.6), 2: (2.0, 1.64)}


def textbook_lateral_ratios(z_ohm_per_km: complex, *, power_factor: float) -> pd.DataFrame:
    """The ratios for equal, uncoupled wires, each of impedance `z_ohm_per_km`, with a load of this `power_factor`.

    Returns the table of `lateral_ratios`, with a column `basis`. Only the drop of two phases with a neutral earthed
    once depends on the arguments.

    Example: `textbook_lateral_ratios(0.3 + 0.6j, power_factor=0.9)`
    """
    raise_if_any(impedance(z_ohm_per_km=z_ohm_per_km), between(-1, 1, power_factor=power_factor))
    base = _ThreePhase(complex(z_ohm_per_km), power_factor)
    z = z_ohm_per_km * np.eye(3, dtype=complex)
    rows = {_LINE_TO_LINE: [*base.line_to_line(z[:2, :2]), "exact"]}
    for count, phases in _COUNTS.items():
        if count == 2:
            rows[f"{phases}, ideal neutral"] = [*base.to_neutral((0, 1), z[:2, :2], -np.ones((1, 2), complex)), "exact"]
        rows[f"{phases}, {_ONCE}"] = [
            *base.to_neutral(range(count), *_earthed_once(z[: count + 1, : count + 1], count)),
            "exact",
        ]
        drop, loss = _EMPIRICAL[count]
        rows[f"{phases}, {_OFTEN}"] = [3 / count, drop, np.nan, loss, np.nan, "empirical"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="lateral"), [*_COLUMNS, "basis"])


def lateral_ratios(
    pole: Pole,
    conductors: Conductor | Cable | Sequence[Conductor | Cable],
    *,
    power_factor: float,
    frequency_hz: float,
    earth_resistivity_ohm_m: float = 100.0,
    earth_model: EarthModel = "modified_carson",
    earth_wire_conductors: Mapping[str, Conductor] = MappingProxyType({}),
    positions: Sequence[int] | None = None,
) -> pd.DataFrame:
    """The ratios for each choice of phases on this pole, by Carson's equations, with fixed currents and linear drop.

    `power_factor` is the load's, negative if leading. `pole`, `conductors`, `frequency_hz`, `earth_resistivity_ohm_m`,
    `earth_model`, `earth_wire_conductors` and `positions` are as for `line_constants`. The first three positions are
    phases a, b and c. Further positions, earth wires and the screens of the cables in use are together the neutral;
    without any, the earth is the return.

    Returns a table by `lateral` and `phases`: `current_ratio`; `drop_ratio` of the worst phase, in per unit, and
    `mean_drop_ratio`; `loss_ratio`; and `neutral_share`, the neutral's current over the whole return current.

    Example: `lateral_ratios(pole, CATALOGUE["ACSR 70/12"], power_factor=0.9, frequency_hz=50)`
    """
    raise_if_any(
        earth_problems(frequency_hz, earth_resistivity_ohm_m, earth_model), between(-1, 1, power_factor=power_factor)
    )
    wires = place_wires(pole, conductors, earth_wire_conductors, positions)
    if (used := sum(not wire.earthed for wire in wires)) not in (3, 4, 5):
        raise InputError(f"{pole.place}: laterals need the positions of one three-phase circuit, not {used}")

    def with_phases(phases: Sequence[int]) -> ComplexArray:
        present = [wires[k] for k in phases] + wires[3:]
        return series_impedance(present, frequency_hz, earth_resistivity_ohm_m, earth_model)

    z1 = POSITIVE.conj() @ kron_reduce(with_phases(range(3)), 3)[0] @ POSITIVE / 3
    base = _ThreePhase(complex(z1), power_factor)
    rows = {}
    for phases in ((0,), (1,), (2,), (0, 1), (1, 2), (2, 0)):
        for lateral, ratios in _earthings(base, phases, with_phases(phases)):
            rows[lateral, "".join("abc"[k] for k in phases)] = ratios
    labels = sorted(rows)
    index = pd.MultiIndex.from_tuples(labels, names=["lateral", "phases"])
    return pd.DataFrame([rows[label] for label in labels], index, _COLUMNS)


class _ThreePhase:
    """The lateral that the others are compared with, carrying 1 A at 1 V to neutral."""

    def __init__(self, z1: complex, power_factor: float) -> None:
        self.amps = unit_current(power_factor)
        self.drop, self.loss = (z1 * self.amps).real, 3 * z1.real
        if min(self.drop, self.loss) <= 1e-9 * abs(z1):
            raise InputError("the three-phase lateral has no drop or no loss to compare with, at this power factor")

    def line_to_line(self, z: ComplexArray) -> list[float]:
        loop = z[0, 0] + z[1, 1] - 2 * z[0, 1]
        drop = (loop * self.amps).real / self.drop
        return [SQRT3, drop, drop, 3 * loop.real / self.loss, np.nan]

    def to_neutral(self, phases: Sequence[int], z: ComplexArray, neutral_transfer: ComplexArray) -> list[float]:
        """`z` gives the drops from phase to neutral."""
        volts = POSITIVE[list(phases)]
        amps = 3 / len(volts) * self.amps * volts
        drops = (z @ amps / volts).real / self.drop
        share = abs((neutral_transfer @ amps).sum() / amps.sum())
        return [3 / len(volts), drops.max(), drops.mean(), (amps.conj() @ z @ amps).real / self.loss, share]


def _earthings(base: _ThreePhase, phases: Sequence[int], z: ComplexArray) -> Iterator[tuple[str, list[float]]]:
    """Each kind of lateral on these phases. `z` holds them, and then the neutral's wires."""
    count = len(phases)
    z_earthed, transfer = kron_reduce(z, count)
    if count == 2:
        yield _LINE_TO_LINE, base.line_to_line(z_earthed)
    has_neutral = len(z) > count
    yield f"{_COUNTS[count]}, {_OFTEN if has_neutral else 'earth return'}", base.to_neutral(phases, z_earthed, transfer)
    if has_neutral:
        yield f"{_COUNTS[count]}, {_ONCE}", base.to_neutral(phases, *_earthed_once(z, count))


def _earthed_once(z: ComplexArray, count: int) -> tuple[ComplexArray, ComplexArray]:
    """As `kron_reduce`, but the wires after the first `count`, in parallel, carry all of the return current."""
    # Every other wire forms a loop with the last; the loops of the other neutral wires are closed.
    loops = z[:-1, :-1] - z[:-1, -1:] - z[-1:, :-1] + z[-1, -1]
    return kron_reduce(loops, count)[0], -np.ones((1, count), complex)
