"""What a verdict rests on that the network's data do not say for certain."""

from typing import NamedTuple

import numpy as np

from pfcore.elements.line import Line
from pfcore.errors import counted, listed
from pfcore.lines.line_types import LineType
from pfcore.network import Network


class Caveats(NamedTuple):
    caveats: tuple[str, ...] = ()
    """Sentences to show beside any verdict."""
    gaps: tuple[str, ...] = ()
    """Sentences that each bar a pass."""
    zero_sequence_assumed: bool = False
    """Whether an import made up data on which zero-sequence and phase-to-earth voltages rest."""


class SequenceLines(NamedTuple):
    """The three-phase lines in service of which some part is known only by Z1 and Z0."""

    names: tuple[str, ...]
    km: float
    of_lines: int
    """The number of all three-phase lines in service."""
    of_km: float


def caveats_of(net: Network) -> Caveats:
    caveats = [str(each) for each in net.assumptions if each.moves_vuf and each.topic != "line_transposed"]
    if (found := sequence_lines(net)).names:
        has_lengths = found.of_km > 0 and all(each.topic != "line_length" for each in net.assumptions)
        length = f", {round(found.km, 2):,g} of {round(found.of_km, 2):,g} km"
        share = f"{length} ({100 * found.km / found.of_km:.3g} %)" if has_lengths else ""
        caveats.insert(
            0,
            f"Known only by Z1 and Z0, and so taken as transposed: {len(found.names):,} of "
            f"{counted(found.of_lines, 'line')}{share}: {listed(found.names)}. The unbalance that such a line causes "
            "was not studied, and the real VUF may be higher. Give its pole and phase order to include it.",
        )
    gaps = []
    if unknown := [line.name for line in net.lines if line.in_service and any(s.is_unknown for s in line.all_sections)]:
        gaps.append(
            f"The phasing of {counted(len(unknown), 'line')} is unknown, which is never a pass: {listed(unknown)}. "
            "Such a line is solved as transposed; a study gives the range that its phasing leaves open."
        )
    return Caveats(tuple(caveats), tuple(gaps), any(each.zero_sequence for each in net.assumptions))


def sequence_lines(net: Network) -> SequenceLines:
    """A section that is stated to be transposed does not count: nothing about it is missing."""
    symmetric = {each.name.casefold() for each in net.line_types if _is_symmetric(each)}
    lines = [line for line in net.lines if line.in_service and len(line.nodes) >= 3]

    def km_of(line: Line) -> float:
        sections = (s for s in line.all_sections if s.line_type and not s.transposed)
        return sum(s.length_km or 0.0 for s in sections if str(s.line_type).casefold() in symmetric)

    found = {line.name: km for line in lines if (km := km_of(line))} if symmetric else {}
    return SequenceLines(tuple(found), sum(found.values()), len(lines), sum(line.whole_length_km for line in lines))


def _is_symmetric(line_type: LineType) -> bool:
    """Whether it has sequence values, or matrices made from them: no real circuit has its three mutual terms equal."""
    if line_type.size is None:
        return True
    if line_type.size % 3:
        return False
    x_ohm = np.array(line_type.x_ohm_per_km)
    mutuals = np.array([x_ohm[[k, k + 1, k + 2], [k + 1, k + 2, k]] for k in range(0, line_type.size, 3)])
    # Without any mutual term it stands for a switch or a reactor, not for a line.
    return bool(mutuals.all() and np.ptp(mutuals, axis=1).max() <= 1e-9 * np.abs(mutuals).max())
