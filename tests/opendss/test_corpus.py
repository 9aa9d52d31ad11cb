"""The public feeders give the voltages, taps and capacitor states that OpenDSS gives."""

import pytest

import pfcore as pf
from tests import corpus, published

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.PfcoreWarning")


@corpus.needs_feeders
def test_no_case_is_missing():
    assert len(corpus.cases()) == 80


@pytest.mark.slow
@corpus.each_case(lambda case: case.name not in corpus.WRONG_REFERENCES)
def test_a_case_matches_and_survives_saving(case, tmp_path):
    network = case.network()
    for controls in (False, True)[: 1 + case.has_controls]:
        solution = pf.solve(network, controls=controls)
        assert case.error_pu(solution.nodes, controls=controls) <= case.tolerance_pu
        assert case.wrong_positions(solution, controls=controls) == []
    pf.write(network, tmp_path / "saved.toml")
    assert pf.read(tmp_path / "saved.toml") == network


@pytest.mark.slow
@pytest.mark.parametrize("name", corpus.TIME_SERIES)
def test_time_series(name):
    case = corpus.case(name)
    assert case.time_series_error_pu(case.network()) <= case.tolerance_pu


@pytest.mark.parametrize("feeder", published.FEEDERS)
def test_the_ieee_feeders_against_their_reports(feeder):
    """The scripts are not the reports' models in every detail: they lump distributed loads, for one."""
    largest = published.differences(feeder).abs().max()
    assert largest["v_pu"] < 0.0015
    assert largest["angle_deg"] < 0.11


def test_the_references_can_be_built_again():
    references = pytest.importorskip("benchmarks.references")
    case = corpus.case("ieee13")
    engine = references.built(list(references.statements(case.path)))
    references.solve(engine, controls=True)
    assert case.error_pu(references.voltages(engine), controls=True) < 1e-7
    assert references.summary(engine)["taps"] == case.summary(controls=True)["taps"]


def test_the_comparison_notices_a_wrong_tap():
    case = corpus.case("ieee13")
    frozen = pf.solve(case.network(), controls=False)
    assert case.error_pu(frozen.nodes, controls=True) > 0.01
    assert case.wrong_positions(frozen, controls=True) == ["reg1", "reg2", "reg3"]
