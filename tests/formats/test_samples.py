"""Public files that other programs wrote, against the solutions that they store."""

import json

import pytest

import pfcore as pf
from tests.formats.cases import SAMPLES, needs_samples, stored_error_pu
from tests.simple import quietly

pytestmark = needs_samples


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "tolerance_pu"),
    [
        ("psse/powsybl/IEEE_118_bus.raw", 2e-5),
        ("psse/powsybl/IEEE_14_bus_delimiter.raw", 1e-5),
        ("psse/powsybl/IEEE_14_bus_nodeBreaker_rev35.raw", 1e-5),
        ("psse/powsybl/IEEE_14_bus_rev35.rawx", 1e-5),
        ("psse/powsybl/TwoWindingsTransformerPhase.raw", 1e-5),
        ("psse/powsybl/remoteControl.raw", 1e-6),
        ("psse/powsybl/twoSubstations_rev35.raw", 5e-5),
        ("psse/powsybl/twoTerminalDc.raw", 1e-6),
        ("psse/veragrid/ieee-14-bus_d_rename_ptdf.raw", 1e-5),
        ("dgs/Switches.dgs", 1e-6),
        ("dgs/ThreeMIB_T3W_phase_solved.dgs", 1e-6),
        ("dgs/Transformer-Phase-with-mTaps.dgs", 1e-6),
        ("dgs/Transformer-VhVl-GB-Non-Neutral.dgs", 1e-6),
        ("pandapower/runpp_3ph_Validation.json", 1e-6),
    ],
)
def test_stored_solutions(file, tolerance_pu):
    net = pf.read(SAMPLES / file)
    assert stored_error_pu(net) <= tolerance_pu
    assert not any("reproduced only" in note for note in net.notes)


@pytest.mark.slow
@pytest.mark.parametrize("output", sorted(SAMPLES.glob("pgm/**/asym_output.json")), ids=lambda path: path.parent.name)
def test_the_validation_cases_of_power_grid_model(output):
    net = pf.read(output.with_name("input.json"))
    ours = quietly(pf.solve, net).nodes.set_index(["bus", "node"]).v_pu
    stored = json.loads(output.read_text())
    for row in stored["data"]["node"]:
        node = row if isinstance(row, dict) else dict(zip(stored["attributes"]["node"], row, strict=True))
        bus = net[f"bus.{node['id']}"]
        # Some cases give only volts, to the nearest one.
        volt_pu = 3**0.5 / 1000 / bus.kv
        theirs, tolerance = (
            (node["u_pu"], 1e-5) if "u_pu" in node else ([u * volt_pu for u in node["u"]], 1e-4 + volt_pu)
        )
        assert [ours.get((bus.name, k), 0.0) for k in (1, 2, 3)] == pytest.approx(theirs, abs=tolerance)
