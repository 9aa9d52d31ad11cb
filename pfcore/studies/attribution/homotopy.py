"""The path from a symmetric network to the one that was solved, and each cause's share of V2 along it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfcore.arrays import ComplexArray, IntArray
from pfcore.errors import ConvergenceError
from pfcore.model.primitives import PrimitiveY
from pfcore.phasors import TO_SEQUENCE, to_sequence, unbalance_pct
from pfcore.solver.sensitivity import Linearisation, added_up
from pfcore.solver.steady import Solver, State
from pfcore.solver.system import System
from pfcore.studies.attribution.banks import Banks
from pfcore.studies.attribution.causes import Cause, Causes, Part, PartialModel
from pfcore.studies.attribution.conductors import Conductors
from pfcore.studies.attribution.laterals import Laterals
from pfcore.studies.attribution.open_phases import beyond_open_phases
from pfcore.studies.attribution.powers import Powers
from pfcore.studies.attribution.supplies import Supplies
from pfcore.studies.attribution.trunk import Trunk

# Three Gauss-Legendre nodes on 0 to 1, from the end at which there is a solution to start from.
_NODES = ((0.5 + 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 - 0.15**0.5, 5 / 18))
_MIDDLE = ((0.5, 1.0),)
# Where only a lateral earths a part, the very end of the path has no voltage to earth.
_ENDS = (0.0, 1e-6, 1e-4)
_TOLERANCE_PU = 1e-10
# A band's edge or a reactive limit puts a kink in the path. If that leaves such an error, it is taken in parts.
_MAX_ERROR_SHARE, _NEGLIGIBLE_PU = 0.005, 1e-7
_PARTS_OF_A_KINKED_PATH = 5


class Homotopy:
    """Taps and switched capacitors stay as they are in the solved state. Reactive limits act anew at each strength."""

    def __init__(self, state: State, parts: list[Part]) -> None:
        self._built, self._parts = state, parts
        self._blocks = blocks_as_solved(state)
        self._system: System | None = None

    def solved(self, strength: float, near: State) -> State | None:
        built, model = self._built, self._built.system.model
        draft = PartialModel(list(self._blocks), model.legs, built.equations.settings)
        for part in self._parts:
            part.scale_asymmetry(draft, strength)
        model = replace(model, blocks=tuple(draft.blocks), legs=draft.legs)
        self._system = self._system.restamped(model) if self._system else built.system.extended(model)
        solver = Solver(self._system, method=built.method, tolerance_pu=_TOLERANCE_PU)
        solver.accepts_floor_pu = max(built.error_pu, 1e-8)
        try:
            return solver.within_limits(draft.settings, solver.control_set.start, near)
        except ConvergenceError:
            return None


def blocks_as_solved(state: State) -> list[PrimitiveY]:
    """The circuit's blocks, with the gains at which its controls came to rest."""
    gains = np.split(state.equations.linear.blocks.ratio, state.system.first_port[1:])
    each = zip(state.system.model.blocks, gains, strict=False)
    return [replace(blocks, ratio=gain.reshape(blocks.from_node.shape)) for blocks, gain in each]


class Shares(NamedTuple):
    """Negative-sequence volts at some buses."""

    of_causes: ComplexArray
    """Cause by bus."""
    when_symmetric: ComplexArray
    """What is left with every strength at 0."""


class _Lines(NamedTuple):
    """The causes that do not depend on the step."""

    trunk: Trunk
    conductors: Conductors
    causes: Causes


class Asymmetry:
    """All the causes of unbalance in a solved state."""

    def __init__(self, state: State, *, sections: bool, earlier: "Asymmetry | None" = None) -> None:
        """`earlier` is that of another step, with the same `sections`. Its lines serve again if they are the same."""
        self._lines: _Lines
        if earlier and (trunk := earlier._lines.trunk.at(state)):
            self._lines = earlier._lines
        else:
            of_lines = Causes(trunk := Trunk(state))
            self._lines = _Lines(trunk, Conductors(trunk, of_lines, sections=sections), of_lines)
        self.causes = causes = self._lines.causes.forked(trunk)
        self._state = state
        three_phase = trunk.nodes[trunk.has_bus]
        self._worst = three_phase[np.argsort(unbalance_pct(state.x[three_phase]))[-1:]]
        self._parts: list[Part] = [
            self._lines.conductors,
            Powers(trunk, causes),
            Banks(trunk, blocks_as_solved(state), causes),
            Laterals(trunk, causes),
            Supplies(trunk, causes),
        ]

    def shares(self, nodes: IntArray, *, quick: bool = False) -> Shares:
        """By the path integral of Aumann and Shapley. `nodes` holds the three phases of each bus.

        `quick` takes the middle of the path for all of it, which is mostly right to a thousandth of the VUF.
        """
        # The error is judged at the network's worst bus, so that the answer does not depend on the buses asked for.
        count, nodes = len(nodes), np.vstack([nodes, self._worst])
        shares, (_, v1, v2) = (
            self._integral(nodes, 1, _MIDDLE if quick else _NODES),
            to_sequence(self._state.x[self._worst]).T,
        )
        error = v2 - shares.of_causes[:, count:].sum(axis=0) - shares.when_symmetric[count:]
        if (np.abs(error) > _MAX_ERROR_SHARE * np.abs(v2) + _NEGLIGIBLE_PU * np.abs(v1)).any():
            shares = self._integral(nodes, _PARTS_OF_A_KINKED_PATH, _NODES)
        return self._with_open_phases(Shares(shares.of_causes[:, :count], shares.when_symmetric[:count]), nodes[:count])

    def _with_open_phases(self, shares: Shares, nodes: IntArray) -> Shares:
        """It may add to `causes`."""
        of_causes, left_over = shares
        buses = self._state.system.model.unknowns.bus[nodes[:, 0]]
        for element_indices, is_beyond in beyond_open_phases(self._state, buses).items():
            number, own = self.causes[Cause(element_indices)], is_beyond & ~np.isnan(left_over)
            of_causes = np.pad(of_causes, ((0, len(self.causes) - len(of_causes)), (0, 0)))
            of_causes[number, own] += left_over[own]
            left_over = np.where(own, 0, left_over)
        return Shares(of_causes, left_over)

    def _integral(self, nodes: IntArray, count: int, points: tuple[tuple[float, float], ...]) -> Shares:
        """Over `count` equal parts of the path."""
        path, state = Homotopy(self._state, self._parts), self._state
        total = np.zeros((len(self.causes), len(nodes)), complex)
        rule = [((k + at) / count, weight / count) for k in reversed(range(count)) for at, weight in points]
        for strength, weight in rule if self.causes else ():
            if (solved := path.solved(strength, state)) is None:
                raise ConvergenceError(
                    "the unbalance cannot be traced to its causes: the network has no solution once they are "
                    f"weakened to {strength:.0%} of their strength"
                )
            state = solved
            terms = [term for part in self._parts for term in part.slopes(state, strength, len(total))]
            total += weight * Linearisation(state).sequence_changes(added_up(terms), nodes)
        end = next(filter(None, (path.solved(strength, state) for strength in _ENDS)), None)
        return Shares(total, end.x[nodes] @ TO_SEQUENCE[2] if end else np.full(len(nodes), complex(np.nan)))
