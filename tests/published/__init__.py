"""The voltages that the IEEE PES Distribution Test Feeder Working Group published for its radial feeders.

`ieee_feeders.csv` has the voltage profiles of the 13-, 34- and 123-node reports (W. H. Kersting), without the nodes
inside regulators and transformers, and without the 123-node feeder's unearthed bus 610. See docs/validation.md.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import pfcore as pf
from tests import corpus
from tests.simple import quietly

# The public script of each feeder, and the published taps where the script does not set them.
_SCRIPTS = {13: "ieee13", 34: "ieee34_mod1_fixed_taps", 123: "ieee123_fixed_taps"}
_TAPS = {13: {"reg1": 10, "reg2": 8, "reg3": 11}}
_TAP_STEP_PU = 0.00625
FEEDERS = tuple(_SCRIPTS)


def differences(feeder: int) -> pd.DataFrame:
    """Ours less the published, by bus and node: `v_pu` and `angle_deg`."""
    table = pd.read_csv(Path(__file__).with_name("ieee_feeders.csv"), dtype={"bus": str})
    table = table[table["feeder"] == feeder].set_index("bus")
    columns = {node: table[[f"v{phase}_pu", f"{phase}_deg"]] for node, phase in enumerate("abc", 1)}
    published = pd.concat({node: each.set_axis(["v_pu", "angle_deg"], axis=1) for node, each in columns.items()})
    published = published.dropna().swaplevel()
    ours = quietly(pf.solve, _as_published(feeder), controls=False).nodes.set_index(["bus", "node"])
    found = ours.loc[published.index, ["v_pu", "angle_deg"]] - published
    assert np.isfinite(found).all(axis=None)
    return found


def _as_published(feeder: int) -> pf.Network:
    """With the published taps, and loads that keep their law at any voltage, as the reports' do."""
    net, taps = corpus.case(_SCRIPTS[feeder]).network(), _TAPS.get(feeder, {})

    def tapped(unit):
        first, second = unit.windings
        return unit.updated(windings=[first, second.updated(tap_pu=1 + _TAP_STEP_PU * taps[unit.name.lower()])])

    units = [tapped(unit) if unit.name.lower() in taps else unit for unit in net.transformers]
    return quietly(net.updated, transformers=units, loads=[load.updated(band=None) for load in net.loads])
