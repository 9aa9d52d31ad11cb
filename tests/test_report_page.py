"""The page in a browser: its first screen, its clicks, and names that try to be code."""

import re
import shutil

import openpyxl
import pandas as pd
import pytest

import pfcore as pf
from pfcore.report.explorer import _thousandths
from tests.simple import NETWORKS, feeder, line, load, quietly, supplied
from tests.test_report import NAMES, oddly_named, page_of, words

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def study(net):
    return quietly(pf.study, net, max_changes=2)


@pytest.fixture(scope="module")
def report(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    page_of(study, folder, headroom=pf.headroom(study.network.updated(profile=None), limit_pct=2, buses=["D"]))
    return folder / "report.html"


@pytest.fixture
def opened(browser):
    """Opens a page, and fails the test if it raises an error, breaks its own security policy, or fetches anything."""
    faults = []

    def open_page(file, **options):
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 900}} | options)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("data:", file.as_uri())) or faults.append(request))
        page.goto(file.as_uri())
        return page

    yield open_page
    assert faults == []


def mark(page, study, bus):
    return page.locator(f'.bus[data-bus="{study.network.bus_names.index(bus)}"]')


def test_the_first_screen_has_the_answer_without_scripts(opened, report, study):
    page = opened(report, java_script_enabled=False)
    tops = [page.locator(f"#{name}").bounding_box() for name in ("verdict", "options", "trust")]
    assert tops[0]["y"] < tops[1]["y"] < tops[2]["y"] < 900 - tops[2]["height"]
    assert re.search(r"1 %\s+1\.30 %\s+I\s+3 of 9 buses", page.inner_text("#verdict"))
    assert re.search(r"Rephasing.*line FC.*0\.70 %.*Capacitors", page.inner_text("#options"), re.DOTALL)
    assert page.locator('.bus[data-status="fail"]').count() == 3
    assert mark(page, study, "I").locator("text").is_visible()
    assert not page.locator("#find").is_visible()
    assert "Room for new connections" in page.inner_text("#headroom")


def test_a_click_on_a_bus_shows_its_causes_and_its_day(opened, report, study):
    page = opened(report)
    mark(page, study, "D").locator(".mark").click()
    panel = page.inner_text("#bus-panel")
    cause, added_pct = next(iter(pf.attribute(study.network).ranking("D")["projection_pct"].items()))
    assert "Bus D" in panel
    assert re.search(rf"Line {cause.removeprefix('line.')}\s+\+{added_pct:.3f}", panel)
    assert page.get_attribute("#bus-panel .curve", "d").count("L") == 23
    assert page.locator(".branch.adds").count() > 0


def test_an_option_or_an_outage_shows_the_network_then(opened, report, study):
    page = opened(report)
    page.click("#options a:text('Rephasing')")
    assert page.locator('.bus[data-status="fail"]').count() == 0
    assert mark(page, study, "F").text_content() == "F 0.70"
    assert page.locator(".branch.changed title").text_content() == "line FC"
    page.select_option("#option", index=0)
    page.select_option("#outage", label="line GH out")
    assert {mark(page, study, bus).get_attribute("data-status") for bus in "HI"} == {"cut"}
    page.select_option("#outage", label="line AD out")
    without = quietly(pf.solve_profile, study.network.without("line.AD")).vuf_pct["G"].max()
    assert mark(page, study, "G").text_content() == f"G {without:.2f}"


def test_it_zooms_pans_and_finds(opened, report, study):
    page = opened(report)

    def gap():
        return mark(page, study, "I").locator(".mark").bounding_box()["x"] - spot("A")["x"]

    def spot(bus):
        return mark(page, study, bus).locator(".mark").bounding_box()

    page.locator("#diagram").scroll_into_view_if_needed()
    before, size = gap(), spot("B")["width"]
    page.click("#zoom-in")
    assert (gap(), spot("B")["width"]) == pytest.approx((2 * before, size), rel=0.03)
    box, start = page.locator("#diagram").bounding_box(), spot("B")["x"]
    page.mouse.move(box["x"] + 20, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 120, box["y"] + 20, steps=3)
    page.mouse.up()
    assert spot("B")["x"] - start == pytest.approx(100, abs=1)
    page.fill("#find", "h")
    page.press("#find", "Enter")
    assert page.inner_text("#bus-panel h3").startswith("Bus H")


def test_it_prints_and_fits_a_narrow_screen(opened, report):
    page = opened(report, viewport={"width": 500, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= 500
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 12


def test_a_name_never_runs(opened, tmp_path):
    found = quietly(pf.study, oddly_named(), max_changes=1)
    page_of(found, tmp_path)
    page = opened(tmp_path / "report.html")
    for name in NAMES:
        page.fill("#find", name)
        page.press("#find", "Enter")
        assert page.text_content("#bus-panel h3") == f"Bus {name}, 11 kV"
    assert page.title().startswith(NAMES[0])
    assert page.locator("b").count() == 0


def test_a_year_is_a_calendar(tmp_path):
    times = pd.date_range("2025-01-01", periods=365 * 24, freq="h")
    peak = (times == "2025-03-02 17:00") + 1.0
    year = pf.solve_profile(feeder(load([0.4, 0.3, 0.3])), pd.DataFrame({"load.load": peak}, times))
    grid = pf.report.plot_calendar(year, bus="R").images[0].get_array()
    assert (grid.shape, divmod(int(grid.argmax()), 365)) == ((24, 365), (17, 31 + 28 + 1))


def test_unknown_phasing_is_on_the_first_screen_and_is_no_pass(tmp_path):
    net = supplied(line(phase_order="unknown"), load(2, connection="delta"))
    found = quietly(pf.study, net, limits=5, outages=())
    page = page_of(found, tmp_path)
    highest = pf.solve(net.updated("line.line", phase_order="abc")).buses["vuf_pct"]["R"]
    assert found.phasing.vuf_pct["highest_pct"]["R"] == pytest.approx(highest, rel=0.05)
    assert re.search(
        r"Compliance is not shown.*not shown.*Survey first: line\..*None was studied.*The network", words(page)
    )
    assert found.options.empty


def test_one_command_takes_a_case_and_its_schedule_to_a_report_and_a_workbook(pfcore, tmp_path):
    schedule = ("--schedule", NETWORKS / "district.schedule.csv")
    status, _ = pfcore("study", NETWORKS / "district.raw", *schedule, "--limit", 1, "--max-changes", 0, "--xlsx")
    folder = tmp_path / "district-results"
    said = words((folder / "report.html").read_text(encoding="utf-8"))
    assert status == 0
    assert re.search(r"207 MINE.*excess over the limits: line 204-207-1.*typical tower", said)
    sheet = openpyxl.load_workbook(folder / "tables.xlsx")["verdict"]
    expected = pd.read_csv(folder / "verdict.csv").iloc[:, 2].tolist()
    assert [cell.value for cell in sheet["C"]][1:] == pytest.approx(expected, rel=1e-12)


def test_the_diagrams_figures_round_as_the_tables_do():
    values = [2.7153, 2.7147, 1.6849, 0.0051, 1.2344]
    for value, sent in zip(values, _thousandths(values), strict=True):
        assert (f"{sent / 1000:.2f}", f"{sent / 1000:.3f}") == (f"{value:.2f}", f"{value:.3f}")
