"""Line types from sequence values, for one circuit or for several that are coupled in zero sequence.

Coupled lines are cut into sections where a coupling starts or ends. Sections that are coupled share a corridor, whose
line type has three rows for each, and Zm / 3 in all nine entries between two of them.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pfcore.graphs import components
from pfcore.io.case.draft import Draft
from pfcore.io.case.tables import MutualRow
from pfcore.lines.poles import MAX_CONDUCTORS

# Fractions are typed to two or three places, so cuts that are nearer than this are one.
_SAME_CUT = 0.002
_MAX_ROUNDS = 3
_MAX_CUTS = 50


class Sequences(NamedTuple):
    """The totals of a line, or of a part of it."""

    z1_ohm: complex
    z0_ohm: complex
    b1_s: float
    b0_s: float
    length_km: float
    is_real: bool
    """Whether its values for a kilometre are those of a real line."""

    def part(self, share: float) -> "Sequences":
        z1, z0, b1, b0, length_km, is_real = self
        return Sequences(z1 * share, z0 * share, b1 * share, b0 * share, length_km * share, is_real)


def line_type(name: str, totals: Sequences, frequency_hz: float) -> dict[str, Any]:
    z1, z0, b1, b0, length_km, is_real = totals
    nf_per_km = 1e9 / (2 * math.pi * frequency_hz * length_km)
    return {
        "name": name,
        "z1_ohm_per_km": z1 / length_km,
        "z0_ohm_per_km": z0 / length_km,
        "c1_nf_per_km": b1 * nf_per_km,
        "c0_nf_per_km": b0 * nf_per_km,
        "allow_non_passive": not is_real,
    }


def coupled_sections(draft: Draft, lines: Mapping[int, tuple[str, Sequences]]) -> dict[int, list[dict[str, Any]]]:
    """The fields of each line's sections. `lines` has each one's name and totals, by the `id` of its row."""
    mutuals = [each for each in draft.case.mutuals if all(id(line) in lines for line in each.lines)]
    cuts = _cuts(mutuals, lines)
    pieces = [(line, k) for line in lines for k in range(len(cuts[line]) - 1)]
    number = {piece: k for k, piece in enumerate(pieces)}
    links = [
        (number[one], number[other], z_ohm, mutual.place)
        for mutual in mutuals
        for one, other, z_ohm in _between_pieces(mutual, cuts)
    ]
    corridor_of = components(len(pieces), *(np.array([link[end] for link in links], np.int64) for end in (0, 1)))
    members, links_of = defaultdict(list), defaultdict(list)
    for k, corridor in enumerate(corridor_of.tolist()):
        members[corridor].append(k)
    for link in links:
        links_of[corridor_of[link[0]]].append(link)

    parts = [lines[line][1].part(cuts[line][k + 1] - cuts[line][k]) for line, k in pieces]
    fields: list[dict[str, Any]] = [{} for _ in pieces]
    for corridor, circuits in members.items():
        name = " with ".join(lines[pieces[k][0]][0] for k in circuits[:2])
        if len(circuits) == 1:
            own_type = draft.add("line_types", name, line_type(name, parts[corridor], draft.frequency_hz))
            fields[corridor] = {"line_type": own_type, "length_km": parts[corridor].length_km}
            continue
        place = links_of[corridor][0][3]
        if 3 * len(circuits) > MAX_CONDUCTORS:
            draft.case.refuse(
                place, f"it couples {len(circuits)} stretches of line; the limit is {MAX_CONDUCTORS // 3}"
            )
            continue
        z0_ohm = np.zeros((len(circuits),) * 2, complex)
        for one, other, z_ohm, _ in links_of[corridor]:
            z0_ohm[circuits.index(one), circuits.index(other)] += z_ohm
        length_km = sum(parts[k].length_km for k in circuits) / len(circuits)
        matrices = _matrices([parts[k] for k in circuits], z0_ohm + z0_ohm.T, length_km, draft.frequency_hz)
        name = draft.add("line_types", place, {"name": name, **matrices})
        for row, k in enumerate(circuits):
            # The coupling's sign already says whether the circuits run the same way.
            shared = {"line_type": name, "corridor": name, "length_km": length_km, "opposite": False}
            fields[k] = shared | {"positions": [3 * row + 1, 3 * row + 2, 3 * row + 3]}
    return {line: [fields[number[line, k]] for k in range(len(cuts[line]) - 1)] for line in lines}


def _cuts(mutuals: list[MutualRow], lines: Mapping[int, Any]) -> dict[int, list[float]]:
    """Where each line is cut. A cut inside a coupled stretch is carried over to the other line."""
    cuts = {line: [0.0, 1.0] for line in lines}

    def cut(line: int, at: float) -> None:
        if len(cuts[line]) < _MAX_CUTS and all(abs(at - other) > _SAME_CUT for other in cuts[line]):
            cuts[line] = sorted([*cuts[line], at])

    for mutual in mutuals:
        for line, span in zip(mutual.lines, mutual.spans, strict=True):
            cut(id(line), span[0])
            cut(id(line), span[1])
    for _, mutual, (own, other) in itertools.product(range(_MAX_ROUNDS), mutuals, ((0, 1), (1, 0))):
        (start, end), (other_start, other_end) = mutual.spans[own], mutual.spans[other]
        for at in cuts[id(mutual.lines[own])]:
            if min(start, end) < at < max(start, end):
                cut(id(mutual.lines[other]), other_start + (at - start) / (end - start) * (other_end - other_start))
    return cuts


def _between_pieces(
    mutual: MutualRow, cuts: Mapping[int, list[float]]
) -> Iterator[tuple[tuple[int, int], tuple[int, int], complex]]:
    """The mutual impedance, shared among the pairs of pieces that lie side by side."""
    along = []
    for line, (start, end) in zip(mutual.lines, mutual.spans, strict=True):
        shares = [min(max((at - start) / (end - start), 0.0), 1.0) for at in cuts[id(line)]]
        along.append([((id(line), k), sorted(ends)) for k, ends in enumerate(itertools.pairwise(shares))])
    overlaps = [
        (one, other, min(here[1], there[1]) - max(here[0], there[0]))
        for (one, here), (other, there) in itertools.product(*along)
    ]
    largest = max(overlap for *_, overlap in overlaps)
    overlaps = [each for each in overlaps if each[2] > 0.02 * largest]
    sign = math.prod(math.copysign(1, end - start) for start, end in mutual.spans)
    total = sum(overlap for *_, overlap in overlaps)
    return ((one, other, sign * mutual.z0_ohm * overlap / total) for one, other, overlap in overlaps)


def _matrices(circuits: list[Sequences], mutual_ohm: Any, length_km: float, frequency_hz: float) -> dict[str, Any]:
    z1, z0, b1, b0 = (np.diag([circuit[k] for circuit in circuits]) for k in range(4))
    zero, others = np.full((3, 3), 1 / 3), np.eye(3) - 1 / 3
    z = (np.kron(z1, others) + np.kron(z0 + mutual_ohm, zero)) / length_km
    c_nf = (np.kron(b1, others) + np.kron(b0, zero)) * 1e9 / (2 * math.pi * frequency_hz * length_km)
    return {
        "r_ohm_per_km": z.real.tolist(),
        "x_ohm_per_km": z.imag.tolist(),
        "c_nf_per_km": c_nf.tolist(),
        "allow_non_passive": True,
    }
