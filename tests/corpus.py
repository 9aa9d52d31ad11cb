"""Public OpenDSS feeders with the results that OpenDSS gives for them.

They are in the folder that PFCORE_FEEDERS names, or else in `shared/feeders` beside the checkout.
`benchmarks/references.py` builds the results.
"""

import csv
import json
import math
import os
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.errors import PfcoreWarning
from pfcore.io.opendss.reader import read_dss

FOLDER = Path(os.environ.get("PFCORE_FEEDERS") or Path(__file__).resolve().parents[2] / "shared" / "feeders")
CIRCUITS = Path(__file__).with_name("published") / "circuits.csv"
ABSENT = "the public feeders and their references are absent: docs/validation.md says how to build them"
TIME_SERIES = ("european_lv", "epri_ckt5")
WRONG_REFERENCES = ("pmd_ut_trans_3w_dyy_3_loadloss",)
"""DSS C-API takes their reactances of 0 for 700 % and more. They are held against EPRI's engine instead."""
needs_feeders = pytest.mark.skipif(not (FOLDER / "expected").is_dir(), reason=ABSENT)


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    nodes: int
    tolerance_pu: float
    floating_buses: frozenset[str]
    has_controls: bool
    """Whether there is also a reference with the controls acting."""

    def network(self):
        """Read afresh, without the warnings about the script."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PfcoreWarning)
            return read_dss(self.path)

    def _table(self, suffix: str) -> pd.DataFrame:
        file = FOLDER / "expected" / f"{self.name}{suffix}.csv.gz"
        return pd.read_csv(file, dtype={"bus": str}, keep_default_na=False)

    def voltages(self, *, controls: bool = False) -> pd.DataFrame:
        """Columns bus, node, v_re, v_im and v_base."""
        return self._table(".controls" if controls else "")

    def time_series(self) -> pd.DataFrame:
        """As `voltages`, after the columns step (from 1) and seconds, for a sample of steps and buses."""
        return self._table(".timeseries")

    def summary(self, *, controls: bool = False) -> dict:
        """loss_w, loss_var, taps and capacitors."""
        both = json.loads((FOLDER / "expected" / f"{self.name}.json").read_text(encoding="utf-8"))
        return both["controls_on" if controls else "controls_off"]

    def error_pu(self, nodes: pd.DataFrame, *, controls: bool = False) -> float:
        """The largest error in a `Solution.nodes` table."""
        return voltage_error_pu(nodes, self.voltages(controls=controls), self.floating_buses)

    def wrong_positions(self, solution, *, controls: bool = False) -> list[str]:
        """The transformers whose taps, and the capacitors whose steps, are not the reference's."""
        network, expected = solution.network, self.summary(controls=controls)
        taps = {unit.name.lower(): [winding.tap_pu for winding in unit.windings] for unit in network.transformers}
        for each, tap_pu in zip(network.tap_regulators, solution.tap_regulators["tap_pu"], strict=True):
            if each.in_service:
                taps[each.transformer.lower()][(each.tap_winding or each.winding) - 1] = tap_pu
        steps = {name.lower(): count for name, count in solution.capacitors["steps_on"].items()}
        wrong = [name for name, at in expected["taps"].items() if not np.allclose(taps[name], at, rtol=0, atol=1e-9)]
        return wrong + [name for name, states in expected["capacitors"].items() if steps[name] != sum(states)]

    def time_series_error_pu(self, network) -> float:
        """The largest error over the steps and buses that the reference samples from the network's own profile."""
        expected = self.time_series()
        steps = expected["step"].unique()
        profile = network.profile.to_frame().iloc[steps - 1]
        result = pf.solve_profile(network, profile, buses=expected["bus"].unique(), controls=False)
        nodes = result.node_index.to_frame(index=False)
        return max(
            voltage_error_pu(nodes.assign(v_re=v.real, v_im=v.imag), expected[expected["step"] == step])
            for step, v in zip(steps, result.voltages, strict=True)
        )


def cases() -> list[Case]:
    """Empty where the feeders are absent."""
    if not (FOLDER / "expected").is_dir():
        return []
    with CIRCUITS.open(encoding="utf-8", newline="") as stream:
        return [
            Case(
                row["name"],
                FOLDER / row["entry"],
                int(row["nodes"]),
                float(row["tolerance_pu"]),
                frozenset(row["floating_buses"].split()),
                row["controls_on"] == "yes",
            )
            for row in csv.DictReader(stream)
        ]


def case(name: str) -> Case:
    """The named case. Skips the test where the feeders are absent."""
    if not (known := {each.name: each for each in cases()}):
        pytest.skip(ABSENT)
    return known[name]


def each_case(keep=lambda case: True):
    """Parametrises a test's argument `case`."""
    chosen = [pytest.param(each, id=each.name) for each in cases() if keep(each)]
    return pytest.mark.parametrize("case", chosen or [pytest.param(None, id="absent", marks=needs_feeders)])


def voltage_error_pu(nodes: pd.DataFrame, expected: pd.DataFrame, floating_buses: Collection[str] = ()) -> float:
    """The largest complex error over the reference's base; infinite if the nodes differ or a voltage is NaN.

    A floating bus has almost no path to earth, so only the voltages between its nodes count.
    """
    ours, theirs = (
        dict(zip(zip(table["bus"], table["node"], strict=True), table["v_re"] + 1j * table["v_im"], strict=True))
        for table in (nodes, expected)
    )
    if ours.keys() != theirs.keys() or len(ours) != len(nodes):
        return math.inf
    errors = np.array([ours[node] - v for node, v in theirs.items()]) / expected["v_base"].to_numpy()
    sizes = np.abs(errors)
    for bus in floating_buses:
        rows = (expected["bus"] == bus).to_numpy()
        sizes[rows] = np.abs(errors[rows, None] - errors[rows]).max(axis=1, initial=0)
    return math.inf if np.isnan(sizes).any() else float(sizes.max())
