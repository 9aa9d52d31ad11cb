"""Who causes the unbalance at each bus."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pfcore.arrays import IntArray
from pfcore.display import notebook_html
from pfcore.elements.kinds import KINDS
from pfcore.errors import InputError, counted, listed, warn
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.network.names import as_names
from pfcore.phasors import to_sequence
from pfcore.powerflow import Method, ProfileSource, Progress, bus_numbers, solve, solve_profile
from pfcore.results.profile_solution import ProfileSolution
from pfcore.results.solution import Solution
from pfcore.solver.sensitivity import phase_nodes
from pfcore.studies.attribution.causes import Cause
from pfcore.studies.attribution.homotopy import Asymmetry
from pfcore.tables.steps import step_words
from pfcore.worst import worst_cell, worst_first, worst_label

REMAINDER = "remainder"
MAX_CONTRIBUTIONS = 200_000_000

_PARTIES = {kind.name: kind.traits.party for kind in KINDS.values()} | {"lateral": "customers", REMAINDER: REMAINDER}
_ROUND_OFF_PCT = 1e-6
_REVERSED_PCT = 200
_SUSPECT_SHARE, _SUSPECT_PCT = 0.05, 1e-3


@internal("projections", "step_position", "studied_bus", "time_series", "when_words", "worst_bus")
class Attribution:
    """Each cause's phasor of unbalance at each bus. With a profile, it is for the step with the worst VUF."""

    def __init__(
        self,
        solution: Solution,
        buses: IntArray,
        sections: bool,
        run: ProfileSolution | None = None,
        position: int = 0,
        *,
        quick: bool = False,
        earlier: "Attribution | None" = None,
    ) -> None:
        self._solution, self._asked, self._sections, self.time_series = solution, buses, sections, run
        self.step_position = position
        state, model = solution.state, solution.state.system.model
        nodes = phase_nodes(state.system)[buses]
        names = pd.Index([model.bus_names[bus] for bus in buses[nodes[:, 0] > 0]], name="bus")
        asymmetry = Asymmetry(state, sections=sections, earlier=earlier._asymmetry if earlier else None)
        self._asymmetry: Asymmetry = asymmetry
        nodes = nodes[nodes[:, 0] > 0]
        if len(nodes) * len(asymmetry.causes) > MAX_CONTRIBUTIONS:
            raise InputError(f'{len(asymmetry.causes):,} causes at {len(nodes):,} buses are too many. Give "buses"')
        shares, (_, v1, v2) = asymmetry.shares(nodes, quick=quick), to_sequence(state.x[nodes]).T
        causes = sorted(asymmetry.causes, key=lambda cause: (bool(cause.lateral), cause.element_indices, cause.section))
        rest = v2 - shares.of_causes.sum(axis=0)
        volts = np.vstack([shares.of_causes[[asymmetry.causes[cause] for cause in causes]], rest])
        index = pd.Index([*(_name(cause, model.elements) for cause in causes), REMAINDER], name="cause")

        self.network = solution.network
        """The network that was solved."""
        self.step: Any = None if run is None else run.profile.index[[position]].tolist()[0]
        """The label of the profile's step that this is for; None at the base values."""
        self.contributions = pd.DataFrame(100 * volts / v1, index, names)
        """Complex, cause by bus, in % of V1. Each column sums to 100 V2/V1. The last row is the remainder."""
        self.vuf_pct = pd.Series(100 * np.abs(v2 / v1), names, name="vuf_pct")
        """By bus."""
        self.closure_pct = pd.Series(100 * np.abs((rest - shares.when_symmetric) / v1), names, name="closure_pct")
        """By bus: the error of the integration, in points of VUF. It is part of the remainder."""
        self._element_indices = {
            name.casefold(): cause.element_indices for name, cause in zip(index.tolist(), causes, strict=False)
        }
        self._warnings = self._remainder_warnings(
            [model.elements[element_index].reference for element_index in asymmetry.causes.left]
        )
        self.warnings: tuple[str, ...] = (*(solution if run is None else run).warnings, *self._warnings)
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""

    def ranking(self, bus: str) -> pd.DataFrame:
        """The causes at a bus, by their signed projection on its total. A negative one lowers the unbalance there."""
        name = self.studied_bus(bus)
        column = self.contributions.columns.get_loc(name)
        phasors, projections = (table.to_numpy()[:, column] for table in (self.contributions, self.projections))
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "kind": self._kinds.array,
                "projection_pct": projections,
                "share_pct": 100 * projections / self.vuf_pct[name],
                "magnitude_pct": np.abs(phasors),
                "angle_deg": np.angle(phasors, deg=True),
            }
        # The remainder is the last.
        count = len(phasors) - int(abs(phasors[-1]) < _ROUND_OFF_PCT)
        order = np.lexsort([-np.abs(phasors[:count]), -projections[:count]])
        return pd.DataFrame(columns, self.contributions.index).take(order)

    @cached_property
    def by_kind(self) -> pd.DataFrame:
        """The projections added up, kind by bus. Each column sums to the VUF."""
        return self.projections.groupby(self._kinds, sort=False).sum(min_count=1)

    @cached_property
    def by_party(self) -> pd.DataFrame:
        """Likewise for "network", "customers" (loads, generation and laterals), "supply" and "remainder"."""
        parties = self._kinds.map(lambda kind: _PARTIES.get(kind, "network")).rename("party")
        order = pd.Index(["network", "customers", "supply", REMAINDER], name="party")
        return self.projections.groupby(parties).sum(min_count=1).reindex(order, fill_value=0.0)

    def elements(self, cause: str) -> tuple[str, ...]:
        """The elements that make up a cause: one, or those of a bank or lateral."""
        element_indices = self._element_indices.get(str(cause).casefold())
        if element_indices is None:
            known = self.contributions.index.drop(REMAINDER)
            raise InputError(f'there is no cause "{cause}" that has elements. The causes: {listed(known)}')
        return tuple(
            self._solution.state.system.model.elements[element_index].reference for element_index in element_indices
        )

    def at(self, step: Any) -> "Attribution":
        """The attribution at another step of the profile."""
        run = self._profile_run()
        return Attribution(run.at(step), self._asked, self._sections, run, run.position_of(step))._announced()

    def history(
        self, bus: str, *, steps: Iterable[Any] | None = None, progress: Progress | None = None
    ) -> pd.DataFrame:
        """Each cause's projection at a bus, step by cause, for these steps or all. A step without a VUF is NaN."""
        run = self._profile_run()
        return self._history(
            bus, range(len(run.profile)) if steps is None else list(map(run.position_of, steps)), progress
        )

    def _history(
        self, bus: str, positions: Sequence[int], progress: Progress | None, *, quick: bool = False
    ) -> pd.DataFrame:
        run, number = self._profile_run(), bus_numbers(self.network, [bus])
        # It may be dead at the step that this attribution is for.
        name = run.time_series.model.bus_names[number[0]] if number[0] in self._asked else self.studied_bus(bus)
        index, has_vuf = run.profile.index, run.vuf_pct[name].notna().to_numpy()
        rows, doubtful = list[dict[str, float]](), list[Any]()
        found = self
        for done, position in enumerate(positions, 1):
            rows.append({})
            if has_vuf[position]:
                found = Attribution(run.at_position(position), number, self._sections, quick=quick, earlier=found)
                added = found.projections
                rows[-1].update(zip(added.index.tolist(), added.to_numpy().ravel().tolist(), strict=True))
                doubtful += [index[position]] if found._warnings else []
            if progress:
                progress(done, len(positions))
        if doubtful:
            warn(f"over {_SUSPECT_SHARE:.0%} of the unbalance belongs to no cause at the steps {listed(doubtful)}")
        table = pd.DataFrame(rows, index[list(positions)], dtype=float).rename_axis(columns="cause")
        defined = table.notna().any(axis=1)
        table[defined] = table[defined].fillna(0.0)
        return table[sorted(table.columns, key=REMAINDER.__eq__)]

    def __repr__(self) -> str:
        bus = self.worst_bus
        leaders = self.ranking(bus)["projection_pct"].dropna().head(3)
        blamed = ", ".join(f"{cause} {added:+.3f}" for cause, added in leaders.items())
        sizes = f"{counted(len(self.contributions) - 1, 'cause')}, {counted(len(self.vuf_pct), 'bus')}"
        worst = f"worst VUF {self.vuf_pct[bus]:.3f} % at {bus!r}" + self.when_words
        return f"<Attribution: {sizes}, {worst}{blamed and ': '}{blamed}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.ranking(self.worst_bus), (*self.network.notes, *self.warnings))

    @property
    def worst_bus(self) -> str:
        return worst_label(self.vuf_pct)

    @property
    def when_words(self) -> str:
        return "" if self.time_series is None else f", {step_words(self.time_series.profile.index, self.step)}"

    @cached_property
    def _kinds(self) -> pd.Series:
        causes = self.contributions.index
        return pd.Series([cause.partition(".")[0] for cause in causes], causes, name="kind")

    @cached_property
    def projections(self) -> pd.DataFrame:
        phasors, size = self.contributions.to_numpy(), self.vuf_pct.to_numpy()
        along = (phasors * phasors.sum(axis=0).conj()).real / np.where(size > _ROUND_OFF_PCT, size, np.nan)
        return pd.DataFrame(along, self.contributions.index, self.contributions.columns)

    def studied_bus(self, bus: str) -> str:
        name = self._solution.state.system.model.bus_names[bus_numbers(self.network, [bus])[0]]
        if name not in self.vuf_pct:
            raise InputError(
                f'there is no attribution at bus "{name}": it was not asked for, or lacks three live phases'
            )
        return name

    def _profile_run(self) -> ProfileSolution:
        if self.time_series is None:
            raise InputError("this attribution is for the base values. Give attribute a profile, such as net.profile")
        return self.time_series

    def _remainder_warnings(self, left: list[str]) -> tuple[str, ...]:
        rest_pct = np.abs(self.contributions.to_numpy()[-1])
        if not (rest_pct > np.fmax.reduce(_SUSPECT_SHARE * self.vuf_pct.to_numpy(), initial=_SUSPECT_PCT)).any():
            return ()
        rest = pd.Series(rest_pct, self.vuf_pct.index)
        bus = worst_label(rest)
        why = f"These cannot be made symmetric: {listed(dict.fromkeys(left))}"
        if not left or self.closure_pct[bus] > rest[bus] / 2:
            why = "The network has parts that are not three-phase, or is far from linear between symmetric and as built"
        if self.vuf_pct[bus] > _REVERSED_PCT:
            why = "Its phases are in reverse order, where nodes 1, 2 and 3 are taken for a, b and c"
        return (f'at bus "{bus}", {rest[bus]:.3f} points of a VUF of {self.vuf_pct[bus]:.3f} % have no cause. {why}',)

    def _announced(self) -> "Attribution":
        for warning in self._warnings:
            warn(warning)
        return self


def attribute(
    net: Network,
    *,
    profile: ProfileSource | None = None,
    buses: Iterable[str] | None = None,
    sections: bool = False,
    tolerance_pu: float = 1e-8,
    controls: bool = True,
    method: Method = "auto",
) -> Attribution:
    """Share out the unbalance among its causes: at the base values, or at the worst step of `profile`.

    `buses` is by default every three-phase bus; a few cost far less on a large network. `sections=True` makes each
    section of a line a cause of its own.

    Returns an `Attribution` for the network `net`. `tolerance_pu`, `controls` and `method` are as for `solve`.

    Example: `pf.attribute(net, buses=["H"]).ranking("H")`
    """
    options: dict[str, Any] = {"tolerance_pu": tolerance_pu, "controls": controls, "method": method}
    buses = None if buses is None else as_names(buses, "buses")
    result = solve(net, **options) if profile is None else solve_profile(net, profile, buses=buses, **options)
    return attribution_of(result, buses=buses, sections=sections)


def attribution_of(
    result: Solution | ProfileSolution, *, buses: Iterable[str] | None = None, sections: bool = False
) -> Attribution:
    numbers, vuf_pct = counted_buses(result, buses)
    if isinstance(result, Solution):
        return Attribution(result, numbers, sections)._announced()
    position = worst_cell(vuf_pct.to_numpy())[0]
    return Attribution(result.at_position(position), numbers, sections, result, position)._announced()


def counted_buses(result: Solution | ProfileSolution, buses: Iterable[str] | None) -> tuple[IntArray, pd.DataFrame]:
    """The numbers of these buses, or of all that ever have a VUF; and that VUF, step by bus."""
    if isinstance(result, ProfileSolution) and len(result.failed) == len(result.profile):
        result.at_position(0)
    if isinstance(result, Solution):
        vuf_pct, kept = result.vuf_by_step, np.arange(len(result.state.system.model.bus_names))
    else:
        vuf_pct, kept = result.vuf_pct, result.kept_buses
    if buses is not None:
        asked = bus_numbers(result.network, buses)
        vuf_pct, kept = vuf_pct.iloc[:, pd.Index(kept).get_indexer(asked)], asked
    has_vuf = vuf_pct.notna().any().to_numpy()
    if buses is not None and not has_vuf.all():
        raise InputError(f"there is no VUF at {listed(vuf_pct.columns[~has_vuf])}, for lack of three live phases")
    if not has_vuf.any():
        raise InputError('"buses" is empty' if buses is not None else "no bus has three live phases, so none has a VUF")
    return kept[has_vuf], vuf_pct.loc[:, has_vuf]


def largest_first(ranking: pd.DataFrame, count: int) -> pd.DataFrame:
    """A ranking that is to be cut short: its `count` largest causes of either sign, in their order, then the rest."""
    is_rest = ~ranking.index.isin(worst_first(ranking["projection_pct"].abs()).index[:count])
    return ranking.iloc[is_rest.argsort(kind="stable")]


def _name(cause: Cause, elements: tuple[Any, ...]) -> str:
    members = [elements[element_index] for element_index in cause.element_indices]
    section = "" if cause.section is None else f", section {cause.section + 1}"
    return cause.lateral or f"{members[0].kind}.{'+'.join(member.name for member in members)}{section}"
