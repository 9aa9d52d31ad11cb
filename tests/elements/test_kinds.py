"""The table of kinds is the only list of them, and its order means nothing."""

import random
import subprocess
import sys
import textwrap

import pandas as pd
import pytest

import pfcore as pf
from pfcore.elements import kinds
from pfcore.elements.base import Series
from tests.networks import random_network, random_profile
from tests.simple import feeder, quietly


@pytest.fixture
def reorder():
    """Puts the rows of the table in another order, for the length of a test."""
    tables = kinds.KINDS, kinds.ELEMENT_FIELDS
    original = list(kinds.KINDS)

    def in_order(fields):
        for table in tables:
            rows = {field: table[field] for field in fields}
            table.clear()
            table.update(rows)

    yield in_order
    in_order(original)


def answers(net, profile):
    solution, run = quietly(pf.solve, net, tolerance_pu=1e-10), quietly(pf.solve_profile, net, profile)
    tables = {field: getattr(solution, field) for field in kinds.TABLE_FIELDS if getattr(net, field)}
    tables["buses"] = solution.buses.drop(columns="angle_deg").sort_index()
    tables["by step"] = run.vuf_pct.sort_index(axis=1).assign(loss_mw=run.loss_mw)
    causes = quietly(pf.attribute, net)
    tables["parties"] = causes.by_party.sort_index(axis=1)
    tables["causes"] = causes.contributions.abs().sort_index().sort_index(axis=1)
    return tables


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_kinds_changes_no_answer(seed, reorder):
    net = quietly(random_network, seed)
    profile = random_profile(net, seed, 4)
    expected = answers(net, profile)
    fields = list(kinds.KINDS)
    reorder(random.Random(seed).sample(fields, len(fields)) if seed else fields[::-1])
    for name, table in answers(net, profile).items():
        pd.testing.assert_frame_equal(table, expected[name], atol=1e-4, obj=name)


def test_a_battery_keeps_to_its_rating_with_another_kind_before_it(reorder):
    net = feeder(
        pf.PVSystem(name="roof", bus="R", connection="wye", p_mw=0.1, rating_mva=0.5),
        pf.Load(name="shop", bus="R", connection="wye", p_mw=0.2),
        pf.Storage(name="battery", bus="R", connection="wye", p_mw=1.0, rating_mva=1.0),
    )
    between = ["pv_systems", "loads", "storage"]
    reorder([*between, *(field for field in kinds.KINDS if field not in between)])
    run = pf.solve_profile(net, pd.DataFrame({"storage.battery": [0.5, 2.0]}))
    assert run.storage["p_mw"]["battery"].tolist() == pytest.approx([0.5, 1.0])


NEW_FILE = """
    from typing import ClassVar
    from pfcore.elements.power import PowerElement

    class Boiler(PowerElement):
        kind: ClassVar[str] = "boiler"
"""
NEW_ROW = """
    boilers: Annotated[tuple[Boiler, ...], Traits("customers", "consumed", "power phases", is_demand=True)] = ()"""
USE = """
    import importlib.util, pathlib, sys, warnings

    spec = importlib.util.find_spec("pfcore.elements.kinds")
    source = pathlib.Path(spec.origin).read_text(encoding="utf-8")
    source = source.replace("\\nParty =", "\\nfrom boiler import Boiler\\nParty =")
    source = source.replace("\\n    storage: ", sys.argv[1] + "\\n    storage: ")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    exec(source, vars(module))

    import pandas as pd
    import pfcore as pf

    net = pf.read("net.toml").added(pf.Boiler(name="hot", bus="R", nodes=(1, 2), connection="delta", p_mw=2.0))
    pf.write(net, "saved.toml")
    assert pf.read("saved.toml") == net
    solution = pf.solve(net)
    assert abs(solution.boilers.loc["hot", "p_mw"] - 2.0) < 1e-6
    assert abs(solution.sources["p_mw"].sum() - solution.loss_mw - 2.0) < 1e-6
    run = pf.solve_profile(net, pd.DataFrame({"boiler.hot.p_mw": [1.0, 3.0]}))
    assert (run.boilers["p_mw"]["hot"] - [1.0, 3.0]).abs().max() < 1e-6
    assert abs(pf.attribute(net).by_party.loc["customers", "R"] - solution.buses.loc["R", "vuf_pct"]) < 1e-4
    warnings.simplefilter("ignore")
    assert "2 MW of load is not served" in pf.solve(net.updated(sys.argv[2], in_service=False)).warnings[0]
    pf.write(net, "saved.dss")
    assert abs(pf.solve(pf.read("saved.dss")).buses["vuf_pct"].max() - solution.buses["vuf_pct"].max()) < 1e-4
"""


@pytest.mark.slow
def test_a_plain_new_element_needs_one_file_and_one_row(tmp_path):
    net = feeder()
    pf.write(net, tmp_path / "net.toml")
    (tmp_path / "boiler.py").write_text(textwrap.dedent(NEW_FILE))
    (branch,) = (each.reference for kind in kinds.kinds_of(Series) for each in getattr(net, kind.field))
    program = f"import os; os.chdir({str(tmp_path)!r}); import sys; sys.path.append('.')\n{textwrap.dedent(USE)}"
    done = subprocess.run([sys.executable, "-c", program, NEW_ROW, branch], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
