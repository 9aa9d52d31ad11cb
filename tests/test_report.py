"""The study, its page and its figures."""

import hashlib
import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import pfcore as pf
from pfcore.report.assumptions import checksums
from pfcore.report.findings import findings_of
from tests import corpus
from tests.simple import NETWORKS, close, feeder, line, load, quietly, supplied

NAMES = ["<script>document.title='run'</script>", "=SUM(A1)", "$x^{$ <b>", "_hidden", "../../漢"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(net):
    return pf.study(net, max_changes=2)


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    pyplot.close("all")


def page_of(study, folder, **options):
    pf.report.write_report(study, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def words(page):
    return " ".join(
        html.unescape(re.sub(r"<style>.*?</style>|<script.*?</script>|<[^>]*>", " ", page, flags=re.DOTALL)).split()
    )


def oddly_named():
    elements = [e for name in NAMES for e in (line(name, "S", name), load([0.3, 0.2, 0.1], name, name=name))]
    profile = pd.DataFrame({f"load.{NAMES[1]}": [1, 2, 3]}, pd.Index(NAMES[:3], name="case"))
    limits = [pf.Limit(name=NAMES[0], max_pct=0.1, source=NAMES[2])]
    return supplied(*elements).updated(name=NAMES[0], notes=NAMES, limits=limits, profile=profile)


def test_the_study_ends_with_the_fewest_changes_that_pass(study):
    assert not study.verdict
    assert [change.element for change in study.rephasing.changes] == ["line.FC"]
    close(study.result_after.vuf_pct.max(axis=None), 0.6970)
    assert study.verdict_after


def test_a_stricter_limit_needs_more_changes_or_cannot_be_met(net):
    assert len(pf.study(net, max_changes=2, limits=0.5, outages=()).rephasing.changes) == 2
    assert not pf.study(net, max_changes=1, limits=0.5, outages=()).verdict_after


def test_a_large_study_searches_deeper_only_to_end_a_breach(net, monkeypatch):
    monkeypatch.setattr("pfcore.studies.options.rephasing._MAX_WORK_IF_SMALL", 0)
    peak = net.updated(profile=None)
    assert len(pf.study(peak, limits=1.4).rephasing.trade_off) == 3
    assert len(pf.study(peak, limits=0.42).rephasing.changes) == 3  # The best two changes leave 0.4447 %.


def test_the_search_serves_the_limit_that_is_broken(net):
    windings = [pf.Winding(bus="A", kv=66), pf.Winding(bus="low", kv=0.4)]
    unit = pf.Transformer(name="low", windings=windings, vector_group="Dyn11", rating_mva=0.1, x_pct=5)
    limits = [pf.Limit(name="high", max_pct=1, above_kv=1), pf.Limit(name="low", max_pct=3, up_to_kv=1)]
    found = pf.study(net.added(unit, load(0.04, "low", nodes=[1])).updated(profile=None), max_changes=1, limits=limits)
    assert found.result.buses["vuf_pct"].idxmax() == "low"
    assert found.attribution.vuf_pct.idxmax() == "I"
    assert found.verdict_after


def test_two_broken_limits_are_cured_together():
    def two_spans(name, kv, length_km, p_mw):
        spans = [line(f"{name}{k}", f"{name}{k}", f"{name}{k + 1}", length_km=length_km) for k in range(2)]
        return pf.Source(name=name, bus=f"{name}0", kv=kv), *spans, load(p_mw, f"{name}2", "delta", name)

    # The networks are apart, so each needs a change of its own. Turning one of two like spans halves the VUF.
    net = supplied(*two_spans("high", 66, 20, 25), *two_spans("low", 11, 4, 3)[1:], bus="low0")
    built = pf.solve(net).buses["vuf_pct"]
    high = pf.Limit(name="high", max_pct=0.7 * built["high2"], above_kv=20)
    low = pf.Limit(name="low", max_pct=0.75 * built["low2"], up_to_kv=20)
    found = pf.study(net, max_changes=2, limits=[high, low])
    assert sorted(change.element[:-1] for change in found.rephasing.changes) == ["line.high", "line.low"]
    assert found.verdict_after


def test_under_a_percentile_the_answer_is_about_the_bus_that_fails():
    net = supplied(*(e for name in "AB" for e in (line(name, "S", name), load([0.6, 0.2, 0.2], name, name=name))))
    hours = pd.RangeIndex(20, name="hour")
    profile = pd.DataFrame({"load.A": [2.0] + [0.1] * 19, "load.B": [1.0] * 6 + [0.1] * 14}, hours)
    limit = pf.Limit(name="ours", max_pct=1, window_minutes=120, percentile=90)
    found = pf.study(net, max_changes=0, profile=profile, limits=limit)
    assert found.result.vuf_pct.max().idxmax() == "A"
    assert found.attribution.vuf_pct.idxmax() == "B"
    said = " ".join(findings_of(found).problem)
    assert re.fullmatch(r"At bus B, VUF \(2 h values, percentile 90\) .* for 6 h: hour 0 to 5\.", said)


def test_the_answer_names_its_index_and_the_buses_studied(net):
    found = findings_of(pf.study(net.updated(profile=None), max_changes=1, limits="nema-mg-1", buses=["H"]))
    assert found.problem[0].startswith("At bus H, LVUR reaches")
    assert found.cautions[0] == "Only 1 bus studied: H."


def test_the_checksum_is_of_the_profile_that_was_studied():
    studies = (pf.study(feeder(load()), profile=pd.DataFrame({"load.load": [level]})) for level in (1, 2, 1))
    first, second, third = (checksums(each, []) for each in studies)
    assert first == third != second


def test_the_page_leads_with_the_answer_and_gives_its_assumptions(study, tmp_path):
    page = page_of(study, tmp_path, inputs=[NETWORKS / "study66.toml"])
    parts = ["reconstruction", "breaks the limit of 1 %", "for up to 8 h", "swap the conductors", "line FC (0.32"]
    parts += ["Delta (8 loads)", "Constant power", "Line capacitance Left out", "Victorian", pf.__version__, "Warnings"]
    parts += [hashlib.sha256((NETWORKS / "study66.toml").read_bytes()).hexdigest()]
    assert re.search(".*".join(map(re.escape, parts)), words(page))
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert str(NETWORKS) not in page


@pytest.mark.parametrize(
    ("make", "limits", "said"),
    [
        (lambda: feeder(load([0.4, 0.3, 0.3])), None, "No limit was set"),
        (lambda: feeder(load()), 1, "within the limit of 1 %"),
        (lambda: feeder(load(), negative_pu=0.03), 2, "All of it is due to the supply"),
        (lambda: supplied(load(0.1, "S", nodes=[1]), nodes=[1], kv=6.35), 1, "No bus has three live phases"),
        (lambda: feeder(load()).updated(profile=pd.DataFrame({"load.load": [1, 99]})), 1, "compliance is not shown"),
        (lambda: pf.read(NETWORKS / "street.toml"), None, "move"),
    ],
)
def test_any_network_has_a_report(make, limits, said, tmp_path):
    assert said in words(page_of(quietly(pf.study, make(), limits=limits, max_changes=1), tmp_path))


def test_a_large_feeder_shows_only_the_worst_few(tmp_path):
    found = quietly(pf.study, corpus.case("ieee8500_unbal").network(), limits=2, max_changes=1, outages=())
    page = page_of(found, tmp_path)
    assert page.count("<tr") < 150
    assert len(page) < 8_000_000
    assert found.rephasing.after_pct < 0.6 * found.rephasing.before_pct


def test_names_stay_text_in_every_output(pfcore, tmp_path):
    pf.write(oddly_named(), tmp_path / "net.toml")
    status, said = pfcore("study", "net.toml", "--out", "deep/out", "--max-changes", 1)
    assert (status, NAMES[0] in said) == (0, True)
    page = (tmp_path / "deep/out/report.html").read_text(encoding="utf-8")
    assert page.count("<script") == 2
    assert "<b>" not in page
    assert all(name in words(page) for name in NAMES)
    assert {file.parent.name for file in tmp_path.rglob("*.png")} == {"out"}
    for table in (tmp_path / "deep/out").glob("*.csv"):
        assert not re.search(r'(^|,)"?=', table.read_text(encoding="utf-8-sig"), re.MULTILINE), table.name


def drawn(ax):
    """The highest value of any curve or bar."""
    curves = [np.nanmax(curve.get_ydata()) for curve in ax.lines if len(curve.get_ydata()) > 2]
    return max(curves + [bar.get_height() for bar in ax.patches], default=np.nan)


@pytest.mark.parametrize(
    ("name", "part", "highest", "unit"),
    [
        ("plot_vuf_against_time", "result", 1.3018, "%"),
        ("plot_duration_curve", "result", 1.3018, "%"),
        ("plot_contributions_against_time", "history", 0.3165, "points"),
        ("plot_vuf_against_loading", "standalone", 5.6184, "%"),
        ("plot_before_and_after", "rephasing", 1.3018, "%"),
        ("plot_trade_off", "rephasing", 1.3018, "%"),
    ],
)
def test_figures_show_the_results(study, name, part, highest, unit):
    ax = getattr(pf.report, name)(getattr(study, part))
    close(drawn(ax), highest)
    assert unit in ax.get_ylabel()
    assert ax.get_xlabel()


@pytest.mark.parametrize("name", [name for name in pf.report.__all__ if name.startswith("plot")])
def test_a_figure_says_what_it_takes(net, name):
    with pytest.raises(pf.InputError, match="not Network"):
        getattr(pf.report, name)(net)


def test_a_figure_goes_on_axes_of_ones_own(study):
    ax = pyplot.figure().subfigures(1, 2)[1].add_subplot()
    assert pf.report.plot_trade_off(study.rephasing, ax=ax) is ax
    assert [text.get_text() for text in ax.texts] == ["1.30", "0.70", "0.44"]


def test_a_year_is_drawn_as_its_weekly_peaks():
    hours = pd.RangeIndex(52 * 168, name="hour")
    year = pf.solve_profile(feeder(load([0.4, 0.3, 0.3])), pd.DataFrame({"load.load": 1.0 + (hours == 200)}, hours))
    peaks = pf.report.plot_vuf_against_time(year, buses=["R"]).lines[0].get_ydata()
    close(peaks, year.vuf_pct["R"][[0, 200] + [0] * 50])


def test_bars_and_phasors_add_up_to_the_vuf(study):
    close(sum(bar.get_width() for bar in pf.report.plot_contributions(study.attribution, bus="h").patches), 1.1956)
    close(pf.report.plot_phasors(study.attribution).lines[-2].get_xydata()[-1], [1.3018, 0])


def test_the_map_with_and_without_coordinates(study, net):
    placed = pf.report.plot_network(study.result, attribution=study.attribution)
    dots = next(each for each in placed.collections if each.get_array() is not None and len(each.get_array()) == 9)
    close([*dots.get_offsets()[-1], dots.get_array()[-1]], [7.3, 2.8, 1.3018])
    laid_out = pf.report.plot_network(pf.solve(net.updated(buses=[pf.Bus(name="A", kv=66)])))
    points = np.array(laid_out.collections[-2].get_offsets()) @ [1, 1j]
    assert np.sort(np.abs(points[:, None] - points), axis=1)[:, 1].min() > 0.05 * np.ptp(points.real)


def test_the_map_names_a_lateral_once_and_its_labels_do_not_overlap():
    spur = [line(f"spur {k}", f"B{k}", f"B{k + 1}", nodes=[1], positions=[1], length_km=1) for k in range(2)]
    net = supplied(
        line("left", "S", "B0"), line("right", "S", "B0"), *spur, load(0.3, "B2", nodes=[1]), load(3, "B0", name="town")
    )
    ax = pf.report.plot_network(pf.solve(net), attribution=pf.attribute(net))
    causes = [text.get_text().rpartition(" ")[0] for text in ax.texts if re.search(r" [+-]\d", text.get_text())]
    assert sorted(causes) == ["lateral spur 0", "left", "right"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 7


def test_phase_voltages_against_distance(net):
    ax = pf.report.plot_phase_voltages(pf.solve(net))
    close(max(curve.get_xdata().max() for curve in ax.lines), 69 + 51 + 57 + 57)


def test_displays_are_short_and_escaped():
    net = oddly_named()
    found = pf.study(net, max_changes=1)
    results = [net, net.profile, found, found.result, found.result.at(NAMES[0]), found.verdict, found.attribution]
    results += [found.standalone, found.rephasing, pf.outages(net), pf.monte_carlo(net, samples=3, seed=0)]
    for result in [*results, pf.compare_measurements(pf.solve(net), pd.Series({NAMES[0]: 1.0}))]:
        assert len(repr(result)) < 1200
        assert "<script" not in result._repr_html_()
