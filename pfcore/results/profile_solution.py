"""The result of a power flow for each step of a profile."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pfcore.arrays import ComplexArray, FloatArray, IntArray
from pfcore.display import notebook_html
from pfcore.elements.kinds import ELEMENT_FIELDS
from pfcore.errors import InputError, counted, did_you_mean
from pfcore.internal import internal
from pfcore.network import Network
from pfcore.profile import Profile
from pfcore.results.buses import BUS_COLUMNS, BusNodes, BusVoltages
from pfcore.results.elements import element_columns, losses_mva
from pfcore.results.flows import replayed_flows
from pfcore.results.plausibility import state_warnings
from pfcore.results.solution import Solution, add_element_tables
from pfcore.solver.timeseries.run import TimeSeries
from pfcore.tables.steps import step_words
from pfcore.worst import worst_cell, worst_first, worst_position

# So many voltages stay in the processor's cache while a table is made of them.
_VALUES_PER_CHUNK = 50_000
_MIN_STEPS_PER_CHUNK = 16
_TAPS = ("tap_regulators", "tap_pu")


class StepTables(Mapping[str, pd.DataFrame]):
    """For each column of one of `Solution`'s tables, a DataFrame with a row for each step, computed on first use."""

    def __init__(self, names: Callable[[], list[str]], compute: Callable[[str], pd.DataFrame]) -> None:
        self._names, self._compute = names, compute
        self._known: dict[str, pd.DataFrame] = {}

    def __getitem__(self, column: str) -> pd.DataFrame:
        if column not in self._known:
            if column not in self._names():
                raise KeyError(f'there is no column "{column}".{did_you_mean(str(column), self._names())}')
            self._known[column] = self._compute(column)
        return self._known[column]

    def __contains__(self, column: object) -> bool:
        return column in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def __repr__(self) -> str:
        return f"<tables by step: {', '.join(self)}>"


def _element_tables(field: str) -> "cached_property[StepTables]":
    def tables(solution: "ProfileSolution") -> StepTables:
        return StepTables(lambda: list(solution._sample(field)), lambda column: solution._element_frame(field, column))

    tables.__doc__ = f"Each column of `Solution.{field}`, by step."
    return cached_property(tables)


@internal("at_position", "bus_values", "extremes", "gather", "kept_buses", "lowest_v1_pu", "position_of", "time_series")
class ProfileSolution:
    """The rows of a step without a solution are NaN. Element tables come from solving again, when asked for."""

    def __init__(
        self, network: Network, profile: Profile, run: TimeSeries, buses: IntArray, warnings: tuple[str, ...]
    ) -> None:
        self.network = network
        """The network that was solved."""
        self.profile = profile
        """The profile that it was solved for."""
        self.voltages: ComplexArray = run.steps.values
        """Volts to earth, step by node. A dead node is at zero."""
        self.warnings = warnings
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""
        self.notes = network.notes
        """The network's notes: where its data come from, and what an import assumed or skipped."""
        self.time_series, self.kept_buses = run, buses
        self._samples: dict[str, dict[str, Any]] = {}
        self._gathered: dict[tuple[str, str], FloatArray] = {}
        self._losses_mva: ComplexArray | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ProfileSolution, (self.network, self.profile, self.time_series, self.kept_buses, self.warnings)

    @cached_property
    def node_index(self) -> pd.MultiIndex:
        """The (bus, node) of each column of `voltages`."""
        model, nodes = self.time_series.model, self.time_series.steps.wanted
        buses = np.array(model.bus_names, object)[model.unknowns.bus[nodes]]
        return pd.MultiIndex.from_arrays([buses, model.unknowns.number[nodes]], names=["bus", "node"])

    @property
    def failed(self) -> list[Any]:
        """The labels of the steps without a solution. `at` says why."""
        return self.profile.index[np.isnan(self.time_series.steps.error_pu)].tolist()

    @property
    def error_pu(self) -> pd.Series:
        """For each step, an estimate of the largest error of a voltage."""
        return pd.Series(self.time_series.steps.error_pu, self.profile.index, name="error_pu", copy=True)

    @property
    def vuf_pct(self) -> pd.DataFrame:
        """Negative- over positive-sequence voltage, step by bus."""
        return self.buses["vuf_pct"]

    @property
    def v1_pu(self) -> pd.DataFrame:
        """Positive-sequence voltage, step by bus."""
        return self.buses["v1_pu"]

    @cached_property
    def buses(self) -> StepTables:
        """Each column of `Solution.buses`, by step."""
        return StepTables(lambda: list(BUS_COLUMNS), self._bus_frame)

    if TYPE_CHECKING:
        # The tables of elements are added below, from the table of kinds.
        def __getattr__(self, field: str) -> StepTables: ...

    @property
    def loss_mw(self) -> pd.Series:
        """`Solution.loss_mw` for each step."""
        return pd.Series(self._losses().real, self.profile.index, name="loss_mw", copy=True)

    @property
    def loss_mvar(self) -> pd.Series:
        """`Solution.loss_mvar` for each step."""
        return pd.Series(self._losses().imag, self.profile.index, name="loss_mvar", copy=True)

    def at(self, step: Any) -> Solution:
        """The whole solution of the step with this label. For a step that failed it raises the error that says why."""
        return self.at_position(self.position_of(step))

    def position_of(self, step: Any) -> int:
        try:
            position = self.profile.index.get_loc(step)
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            position = None
        if position is None or len(matches := np.atleast_1d(np.arange(len(self.profile))[position])) != 1:
            index = self.profile.index
            raise InputError(f"no one step has the label {step!r}. The labels run from {index[0]} to {index[-1]}")
        return int(matches[0])

    def __repr__(self) -> str:
        worst = ""
        if self.vuf_pct.notna().any(axis=None):
            step, bus = worst_cell(self.vuf_pct.to_numpy())
            place = f"{self.vuf_pct.columns[bus]!r}, {step_words(self.profile.index, self.profile.index[step])}"
            worst = f", worst VUF {self.vuf_pct.iloc[step, bus]:.3f} % at {place}"
        steps = f"{counted(len(self.profile), 'step')} ({len(self.failed)} failed)"
        return f"<ProfileSolution: {steps}, {counted(len(self.kept_buses), 'bus')}{worst}>"

    def _repr_html_(self) -> str:
        return notebook_html(self, self.extremes(), (*self.notes, *self.warnings))

    def extremes(self) -> pd.DataFrame:
        """A row for each bus that ever has a VUF, most unbalanced first."""
        vuf_pct = self.vuf_pct.dropna(axis=1, how="all")
        v1_pu = self.v1_pu[vuf_pct.columns]
        columns = {
            "worst_vuf_pct": vuf_pct.max(),
            "worst_step": pd.Series(vuf_pct.index[worst_position(vuf_pct)], vuf_pct.columns, object),
            "lowest_v1_pu": v1_pu.min(),
            "highest_v1_pu": v1_pu.max(),
        }
        return worst_first(pd.DataFrame(columns), "worst_vuf_pct")

    def at_position(self, position: int) -> Solution:
        run = self.time_series
        state = dataclasses.replace(run.state(position), hunting=run.hunting(position))
        warnings = (*state.system.topology.warnings, *state_warnings(state, run.bindings, run.options.tolerance_pu))
        return Solution(self.network, state, run.bindings, (*run.model.warnings, *warnings))

    def _bus_frame(self, column: str) -> pd.DataFrame:
        names = pd.Index([self.time_series.model.bus_names[bus] for bus in self.kept_buses], name="bus")
        return pd.DataFrame(self.bus_values(column), self.profile.index, names, copy=False)

    def bus_values(self, column: str) -> FloatArray:
        """The numbers of `buses[column]`, which are not to be changed."""
        if column == "vuf_pct":
            return self._all_steps.column(column)  # Its kernel needs no chunks.
        if ("buses", column) not in self._gathered:
            # Each bus's steps lie together, since statistics are taken along them.
            table = np.empty((len(self.profile), len(self.kept_buses)), order="F")
            size = max(_MIN_STEPS_PER_CHUNK, _VALUES_PER_CHUNK // max(1, self.voltages.shape[1]))
            for rows in (slice(first, first + size) for first in range(0, len(table), size)):
                table[rows] = self._all_steps.at_steps(rows).column(column)
            self._gathered["buses", column] = table
        return self._gathered["buses", column]

    @property
    def lowest_v1_pu(self) -> float:
        """At any bus and step, without the table of them all."""
        return float(np.fmin.reduce(self._all_steps.lowest_v1_pu, initial=np.nan))

    @cached_property
    def _all_steps(self) -> BusVoltages:
        run = self.time_series
        places = BusNodes(run.model, run.steps.wanted, self.kept_buses)
        return BusVoltages(places, self.voltages, np.array(run.live), run.compiled_profile.pattern_of)

    def _sample(self, field: str) -> dict[str, Any]:
        if field not in self._samples:
            solved = np.flatnonzero(self.time_series.steps.error_pu >= 0)
            flows = self.at_position(int(solved[0]) if len(solved) else 0).flows
            self._samples[field] = {name: values.dtype for name, values in element_columns(flows, field).items()}
        return self._samples[field]

    def _element_frame(self, field: str, column: str) -> pd.DataFrame:
        names = pd.Index([element.name for element in getattr(self.network, field)], name=ELEMENT_FIELDS[field].kind)
        self.gather({field: [column]})
        frame = pd.DataFrame(self._gathered.pop((field, column)), self.profile.index, names, copy=False)
        dtype = self._sample(field)[column]
        return frame.astype(
            ("boolean" if dtype.kind == "b" else "Int64") if dtype.kind != "f" and self.failed else dtype
        )

    def gather(self, wanted: Mapping[str, Iterable[str]], *, losses: bool = False) -> None:
        """Solve the steps again, once for all these columns of element tables."""
        steps, count = self.time_series.steps, len(self.profile)
        keys = [(field, column) for field, columns in wanted.items() for column in columns]
        values = {
            key: np.full((count, len(getattr(self.network, key[0]))), np.nan)
            for key in keys
            if key not in self._gathered
        }
        if (taps := values.get(_TAPS)) is not None:
            taps[steps.error_pu >= 0] = steps.positions[steps.error_pu >= 0, : taps.shape[1]]
        solving = [key for key, array in values.items() if array.size and key != _TAPS]
        losses_found = np.full(count, complex(np.nan, np.nan))
        for rows, flows in replayed_flows(self.network, self.time_series) if solving or losses else ():
            tables = {field: element_columns(flows, field) for field in {field for field, _ in solving}}
            for field, column in solving:
                values[field, column][rows] = tables[field][column]
            losses_found[rows] = losses_mva(flows) if losses else 0
        self._gathered |= values
        self._losses_mva = losses_found if losses else self._losses_mva

    def _losses(self) -> ComplexArray:
        if self._losses_mva is None:
            self.gather({}, losses=True)
        return np.asarray(self._losses_mva)


add_element_tables(ProfileSolution, _element_tables)
