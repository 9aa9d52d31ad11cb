import pandas as pd
import pytest

from pfcore.errors import InputError, PfcoreWarning
from pfcore.tables import TableFormat, read_table, step_hours
from tests.tables.samples import EXPECTED, problems, timed

AUTUMN = pd.date_range("2026-10-25 00:00", periods=20, freq="15min", tz="Europe/Berlin", name="time")
SPRING = pd.date_range("2026-03-29 00:00", periods=5, freq="h", tz="Europe/Berlin", name="time")


@pytest.fixture
def index_of(saved):
    return lambda header, times, **options: read_table(saved(timed(header, times)), **options).index


def assert_times(index, expected):
    assert (index.name, str(index.dtype)) == (expected.name, str(expected.dtype))
    assert index.equals(expected)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("time", "%Y-%m-%d %H:%M:%S.%f"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M %p"),
        ("time", "%m/%d/%y %I%p"),
        ("time", "%d.%m.%Y %H:%M"),
        ("time", "%d.%m.%y %H.%M.%S"),
        ("time", "%d-%b-%y %H:%M"),
        ("time", "%d%b%Y:%H:%M:%S"),
        ("time", "%a, %d %B %Y %Hh%M"),
        ("time", "%b %d, %Y, %I:%M:%S\u202f%p"),
        ("Date;Time", "%d/%m/%Y;%H:%M"),
        ("Date;Time", "%Y%m%d;%H:%M"),
        ("Date;Time", "%Y-%m-%d;%H"),
        ("Time;Date", "%I:%M %p;%Y-%m-%d 00:00:00"),
        ("Date;Time", "%Y-%m-%d;%H%M"),
        ("Date;Hour", "%Y-%m-%d;%H"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_form_of_date_and_time(index_of, header, form):
    assert_times(index_of(header, EXPECTED.index.strftime(form)), EXPECTED.index)


def test_midnight_as_24_00_or_as_a_bare_date(index_of):
    for midnight in ("2026-03-12 24:00", "2026-03-13"):
        times = ["2026-03-12 12:00", "2026-03-12 18:00", midnight, "2026-03-13 6:00"]
        assert_times(index_of("time", times), EXPECTED.index)


def test_serial_days_and_unix_seconds(index_of):
    assert_times(index_of("time", [46093.5, 46093.75, 46094, 46094.25]), EXPECTED.index)
    assert index_of("date", [46093.01042, 46093.02083])[1] == pd.Timestamp("2026-03-12 00:30")
    assert index_of("timestamp", [1773316800, 1773320400])[0] == pd.Timestamp("2026-03-12 12:00", tz="UTC")


@pytest.mark.parametrize(
    ("header", "times", "name", "labels", "hours"),
    [
        ("Hour", [1, 2, 3], "hour", [1, 2, 3], 1),
        ("Time (h)", ["0", "0,25", "0,5"], "hour", [0, 0.25, 0.5], 0.25),
        ("hours", [0, 0.08, 0.17, 0.25], "hour", [0, 0.08, 0.17, 0.25], 1 / 12),
        ("time_min", [0, 15, 30], "minute", [0, 15, 30], 0.25),
        ("STEP", [1, 2, 3], "step", [1, 2, 3], None),
        ("time", [0, 1, 2], "time", [0, 1, 2], None),
        ("time", ["23:00", "23:30", "24:00"], "hour", [23, 23.5, 24], 0.5),
        ("time", ["11 PM", "12 AM", "1 a.m."], "hour", [23, 24, 25], 1),
        ("Day;Hour", ["1;22", "1;23", "2;0"], "hour", [22, 23, 24], 1),
        ("Hour;Minute", ["0;0", "0;30", "1;0"], "hour", [0, 0.5, 1], 0.5),
        ("scenario", ["peak", "night", "007"], "case", ["peak", "night", "007"], None),
        ("step", ["peak", "night"], "case", ["peak", "night"], None),
    ],
)
def test_steps_without_dates(index_of, header, times, name, labels, hours):
    index = index_of(header, times)
    assert (index.name, index.tolist(), step_hours(index)) == (name, labels, pytest.approx(hours))


@pytest.mark.parametrize(
    "times",
    [
        ["03/04/2026 10:00", "03/04/2026 11:00"],
        ["03/04/2026", "04/04/2026"],
    ],
)
def test_day_or_month_first_needs_the_option(saved, index_of, times):
    (problem,) = problems(saved(timed("time", times)))
    assert "03/04/2026" in problem
    assert "set date_order" in problem
    assert [index_of("time", times, date_order=order)[0].month for order in ("dmy", "mdy")] == [4, 3]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_hours_that_run_on_into_the_next_day_settle_the_order(index_of, form):
    times = pd.date_range("2026-04-03 22:00", periods=4, freq="h", name="time")
    assert_times(index_of("time", times.strftime(form)), times)


def test_mornings_on_two_dates_do_not_settle_the_order(saved):
    times = ["03/04/2026 10:00", "03/04/2026 11:00", "04/04/2026 10:00", "04/04/2026 11:00"]
    assert "set date_order" in problems(saved(timed("time", times)))[0]


@pytest.mark.parametrize("date", ["", "2026-01-01 "])
def test_a_span_of_time_is_not_read_as_an_offset(index_of, date):
    assert index_of("time", [f"{date}05:00-06:00", f"{date}06:00-07:00"]).equals(
        index_of("time", [f"{date}05:00", f"{date}06:00"])
    )


def test_negative_offsets_through_a_clock_change(index_of):
    assert index_of("time", ["2026-11-01 01:00-04:00", "2026-11-01 01:00-05:00"]).hour.tolist() == [5, 6]


def test_days_of_january_could_be_one_typical_day_a_month(index_of):
    with pytest.warns(PfcoreWarning, match="days of January"):
        index_of("time", ["01/01/2026 00:00", "01/01/2026 12:00", "02/01/2026 00:00"])


def test_year_first_with_two_digits(index_of):
    assert index_of("time", ["26/03/12"], date_order="ymd")[0] == pd.Timestamp("2026-03-12")


def test_dates_that_do_not_exist(saved):
    found = problems(saved(timed("time", ["13/01/2026", "14/01/2026", "01/15/2026", "30/02/2026"])))
    assert [problem[:44] for problem in found] == [
        'row 4, column "time": "01/15/2026" is not a ',
        'row 5, column "time": "30/02/2026" is not a ',
    ]


@pytest.mark.parametrize("cell", ["2026-01-01 24:30", "2026-01-01 13:00 PM", "2026-01-01 01:60", "Total", "5", "02:00"])
def test_times_that_do_not_exist(saved, cell):
    (problem,) = problems(saved(timed("time", ["2026-01-01 00:00", "2026-01-01 01:00", cell])))
    assert problem.startswith(f'row 4, column "time": "{cell}" is not')


@pytest.mark.parametrize("times", [AUTUMN, AUTUMN[::4], SPRING])
class TestClockChange:
    @pytest.mark.parametrize("order", [1, -1])
    def test_local_times_with_the_zone(self, index_of, times, order):
        assert_times(index_of("time", times.strftime("%d.%m.%Y %H:%M")[::order], time_zone="europe/berlin"), times)

    def test_zone_in_the_header(self, index_of, times):
        assert_times(index_of("Time (Europe/Berlin)", times.strftime("%Y-%m-%d %H:%M")), times)

    def test_local_times_without_the_zone(self, saved, times):
        found = problems(saved(timed("time", times.strftime("%Y-%m-%d %H:%M"))))
        assert all("set time_zone" in problem for problem in found)

    @pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M %Z"])
    def test_offsets(self, index_of, times, form):
        assert_times(index_of("time", times.strftime(form)), times.tz_convert("UTC"))
        assert_times(index_of("time", times.strftime(form), time_zone="Europe/Berlin"), times)

    def test_utc_in_the_header_is_not_overruled(self, index_of, times):
        cells = times.tz_convert("UTC").strftime("%Y-%m-%d %H:%M")
        assert_times(index_of("time_utc", cells, time_zone="Europe/Berlin"), times)


def test_a_time_that_the_clocks_skip(saved):
    (problem,) = problems(saved(timed("time", ["2026-03-29 01:00", "2026-03-29 02:00"])), time_zone="Europe/Berlin")
    assert problem.startswith('row 3, column "time": "2026-03-29 02:00" does not exist')


def test_the_option_shows_a_named_zone_in_another_but_settles_what_cet_means(index_of):
    assert index_of("time (Europe/Berlin)", ["2026-07-01 12:00"], time_zone="+01:00")[0].hour == 11
    assert index_of("time (CET)", ["2026-07-01 12:00"], time_zone="+01:00")[0].hour == 12


def test_one_offset_is_kept(index_of):
    assert str(index_of("time", ["2026-01-01 00:00+05:30"])[0]) == "2026-01-01 00:00:00+05:30"
    assert str(index_of("time", ["2026-01-01 00:00"], time_zone="-03:30")[0]) == "2026-01-01 00:00:00-03:30"


def test_an_abbreviation_with_several_meanings_needs_the_zone(saved, index_of):
    times = ["2026-11-01 01:00 CDT", "2026-11-01 01:00 CST"]
    assert "set time_zone" in problems(saved(timed("time", times)))[0]
    assert index_of("time", times, time_zone="America/Chicago").tz_convert("UTC").hour.tolist() == [6, 7]
    assert "does not use" in problems(saved(timed("time", times)), time_zone="Europe/Paris")[0]


def test_a_row_without_the_offset_that_others_have(saved):
    (problem,) = problems(saved(timed("time", ["2026-01-01 00:00Z", "2026-01-01 01:00"])))
    assert problem.startswith('row 3, column "time": "2026-01-01 01:00" has no time zone')


def test_unknown_zone():
    with pytest.raises(InputError, match='Did you mean "Europe/Berlin"'):
        TableFormat(time_zone="Europe/Berln")


def test_short_dates_that_may_have_the_year_first(saved):
    assert '"ymd"' in problems(saved(timed("time", ["26-03-13", "26-03-14", "26-03-15"])))[0]


def test_a_fraction_of_a_day_beside_its_date(index_of):
    index = index_of("date;time", [f"46085;{hour / 24:.5f}" for hour in range(4)])
    assert list(index) == list(pd.date_range("2026-03-04", periods=4, freq="h"))


def test_clock_times_without_a_colon_or_a_date(index_of):
    assert index_of("hour", ["2300", "2330", "0000", "0030"]).tolist() == [23, 23.5, 24, 24.5]
    assert index_of("hour", ["0001", "0002", "0003"]).tolist() == [1, 2, 3]


def test_a_zone_after_the_header(index_of):
    assert index_of("Time AEST", ["2026-07-13 22:00"], time_zone="UTC")[0] == pd.Timestamp("2026-07-13 12:00Z")
