"""The result of one power flow."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore.arrays import IntArray
from pfcore.display import notebook_html
from pfcore.elements.base import MEGA, Series
from pfcore.elements.kinds import ELEMENT_FIELDS, KINDS, TABLE_FIELDS
from pfcore.errors import counted
from pfcore.internal import internal
from pfcore.model.controls import ControlBinding
from pfcore.network import Network
from pfcore.phasors import SQRT3
from pfcore.results.buses import BUS_COLUMNS, BusNodes, BusVoltages
from pfcore.results.elements import element_columns, losses_mva, table_description
from pfcore.results.flows import Flows
from pfcore.solver.steady import State
from pfcore.worst import worst_first, worst_label

if TYPE_CHECKING:
    import pandas as pd


def _frame(columns: dict[str, Any], index: list[str] | None = None, index_name: str = "") -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, index=None if index is None else pd.Index(index, name=index_name))


def _element_table(field: str) -> "cached_property[pd.DataFrame]":
    def table(solution: "Solution") -> "pd.DataFrame":
        elements, kind = getattr(solution.network, field), ELEMENT_FIELDS[field]
        places = [
            name
            for name in (("from_bus", "to_bus") if issubclass(kind, Series) else ("bus",))
            if name in kind.model_fields
        ]
        columns: dict[str, Any] = {}
        if KINDS[field].traits.power is not None:
            columns = {name: [getattr(element, name) for element in elements] for name in places}
        columns |= {name: values[0] for name, values in element_columns(solution.flows, field).items()}
        return _frame(columns, [element.name for element in elements], kind.kind)

    table.__doc__ = table_description(field)
    return cached_property(table)


def add_element_tables(result_class: type, table_of: Callable[[str], "cached_property[Any]"]) -> None:
    """Give a class of results an attribute for each kind of element that has a table."""
    for field in TABLE_FIELDS:
        table = table_of(field)
        table.__set_name__(result_class, field)
        setattr(result_class, field, table)


@internal("bindings", "flows", "listed_nodes", "state", "vuf_by_step")
class Solution:
    """Tables are computed when first asked for. An element that is out of service or unsupplied has zero flows."""

    def __init__(
        self, network: Network, state: State, bindings: list[ControlBinding], warnings: tuple[str, ...]
    ) -> None:
        self.network = network
        """The network that was solved."""
        self.method: str = state.method
        """The method that gave the answer: "auto", or "newton" if that was asked for or fallen back on."""
        self.iterations = state.iterations
        """In all, over every round of limits and controls."""
        self.error_pu = state.error_pu
        """An estimate of the largest error of a voltage."""
        self.warnings = warnings
        """What deserves a look. Each was also issued as a `PfcoreWarning`."""
        self.notes = network.notes
        """The network's notes: where its data come from, and what an import assumed or skipped."""
        self.state, self.bindings = state, bindings

    @cached_property
    def nodes(self) -> "pd.DataFrame":
        """A row for each node, with its voltage to earth. A dead node is at zero."""
        import pandas as pd

        model, nodes = self.state.system.model, self.listed_nodes
        bus, voltages = model.unknowns.bus[nodes], self.state.x[nodes]
        return pd.DataFrame(
            {
                "bus": pd.Index(model.bus_names, dtype=str).take(bus),
                "node": model.unknowns.number[nodes],
                "v_re": voltages.real,
                "v_im": voltages.imag,
                "v_pu": np.abs(voltages) * (SQRT3 / 1000) / model.bus_kv[bus],
                "angle_deg": np.angle(voltages, deg=True),
            },
            copy=False,
        )

    @cached_property
    def buses(self) -> "pd.DataFrame":
        """Voltages and unbalance indices; NaN where a bus lacks the phases or is dead."""
        system, nodes = self.state.system, self.listed_nodes
        places = BusNodes(system.model, nodes, np.arange(len(system.model.bus_names)))
        voltages = BusVoltages(places, self.state.x[None, nodes], system.live[nodes])
        columns = {"kv": places.kv, **{name: voltages.column(name)[0] for name in BUS_COLUMNS}}
        return _frame(columns, system.model.bus_names, "bus")

    @cached_property
    def currents(self) -> "pd.DataFrame":
        """A row for each element at each of its nodes: the current and power into the element."""
        model, (element_index, node, current) = self.state.system.model, self.flows.node_currents
        va = self.state.x[node] * current[0].conj() / MEGA
        return _frame(
            {
                "element": model.labels.references[element_index],
                "bus": np.array(model.bus_names, object)[model.unknowns.bus[node]],
                "node": model.unknowns.number[node],
                "i_re": current[0].real,
                "i_im": current[0].imag,
                "current_a": np.abs(current[0]),
                "angle_deg": np.angle(current[0], deg=True),
                "p_mw": va.real,
                "q_mvar": va.imag,
            }
        )

    if TYPE_CHECKING:
        # The tables of elements are added below, from the table of kinds.
        def __getattr__(self, field: str) -> pd.DataFrame: ...

    @property
    def loss_mw(self) -> float:
        """Of all lines, transformers, series elements and earthings."""
        return float(losses_mva(self.flows)[0].real)

    @property
    def loss_mvar(self) -> float:
        """Likewise, net of line charging."""
        return float(losses_mva(self.flows)[0].imag)

    def __repr__(self) -> str:
        vuf_pct, v1_pu = self.buses["vuf_pct"].dropna(), self.buses["v1_pu"].dropna()
        worst = ""
        if len(vuf_pct):
            worst = f", V1 {v1_pu.min():.3f} to {v1_pu.max():.3f} pu"
            worst += f", worst VUF {vuf_pct.max():.3f} % at {worst_label(vuf_pct)!r}"
        ending = counted(self.iterations, "iteration")
        if self.warnings:
            ending += f", {counted(len(self.warnings), 'warning')}"
        return f"<Solution: {counted(len(self.buses), 'bus')}{worst}, losses {self.loss_mw:.4g} MW, {ending}>"

    def _repr_html_(self) -> str:
        buses = self.buses[["kv", "v1_pu", "vuf_pct", "va_pu", "vb_pu", "vc_pu"]]
        return notebook_html(self, worst_first(buses, "vuf_pct"), (*self.notes, *self.warnings))

    @property
    def vuf_by_step(self) -> "pd.DataFrame":
        """As for a profile of one step."""
        return self.buses[["vuf_pct"]].T

    @cached_property
    def listed_nodes(self) -> IntArray:
        return np.flatnonzero(self.state.system.topology.listed)

    @cached_property
    def flows(self) -> Flows:
        state = self.state
        controls = list(zip(self.bindings, state.positions.tolist(), strict=True))
        rows = state.x[None], state.equations.settings[None], state.modes[None]
        return Flows(self.network, state.system, state.equations, *rows, controls)


add_element_tables(Solution, _element_table)
