"""Other shapes of table, tag maps, and files that are joined."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import pfcore as pf
from pfcore.errors import InputError, PfcoreWarning
from pfcore.tables import read_table, sheet
from tests.tables.samples import problems, timed, workbook

T = [f"2026-03-13 0{hour}:00" for hour in range(4)]
BODY = f"{T[0]},1000,200,3000,400\n{T[1]},2000,300,4000,500\n"
TWO_SITES = {"A MW": [1, 2], "A Mvar": [0.2, 0.3], "B MW": [3, 4], "B Mvar": [0.4, 0.5]}


def long_rows(form):
    values = {
        ("A", "kW"): (1000, 2000),
        ("A", "kvar"): (200, 300),
        ("B", "kW"): (3000, 4000),
        ("B", "kvar"): (400, 500),
    }
    return "".join(form.format(*key, T[at], pair[at]) + "\n" for at in (1, 0) for key, pair in values.items())


@pytest.mark.parametrize(
    "content",
    [
        "Time,A,,B,\n,kW,kvar,kW,kvar\n" + BODY,
        ",A,A,B,B\nTime,kW,kvar,kW,kvar\n" + BODY,
        "Export\nTimestamp,A kW,A kvar,B kW,B kvar\nlocal,(kW),(kvar),(kW),(kvar)\n" + BODY,
        "Tag,Time,Value\n" + long_rows("{} {},{},{}"),
        "Site,Unit,Time,Value\n" + long_rows("{},{},{},{}"),
        f"where,time,kW,kvar\nA,{T[0]},1000,200\nB,{T[0]},3000,400\nA,{T[1]},2000,300\nB,{T[1]},4000,500\n",
        workbook(
            [
                ["Time", "A", None, "B"],
                [None, *["kW", "kvar"] * 2],
                [T[0], 1000, 200, 3000, 400],
                [T[1], 2000, 300, 4000, 500],
            ],
            lambda cells: [cells.merge_cells(span) for span in ("A1:A2", "B1:C1", "D1:E1")],
        ),
    ],
    ids=["two rows", "two rows, time below", "units", "tags", "column of units", "sites", "merged"],
)
def test_two_sites_in_kilowatts(saved, content):
    frame = read_table(saved(content))
    assert frame.to_dict("list") == TWO_SITES
    assert list(frame.index) == list(pd.to_datetime(T[:2]))


def test_a_plain_header_in_kilowatts_is_converted_only_when_mapped(saved):
    path = saved(timed("time", T).replace("load", "A kW"))
    assert read_table(path)["A kW"].tolist() == [0, 1, 2, 3]
    assert read_table(path, columns={"a  KW": "load.A.p_mw"})["load.A.p_mw"].tolist() == [0, 0.001, 0.002, 0.003]
    for scale, last in ((-2, -0.006), (0.001, 0.003)):
        tags = pd.DataFrame({"tag": ["A kW"], "column": ["x"], "scale": [scale]})
        assert read_table(path, columns=tags)["x"].iloc[-1] == last


def test_energy_becomes_power_by_the_length_of_the_step(saved):
    path = saved("time,load.A.p_mw (kWh)\n00:00,250\n00:15,500\n")
    assert read_table(path).to_dict("list") == {"load.A.p_mw": [1, 2]}
    assert "needs times" in problems(saved("step,load.A.p_mw (kWh)\n0,250\n1,500\n"))[0]


def test_a_tag_map_keeps_only_its_columns_whatever_the_others_hold(saved):
    path = saved(f"time,P,G MW,junk,note\n{T[0]},1,0,Bad,x\n{T[1]},2,5,3,y\n")
    tags = saved("Tag;Column;Scale\nP;load.A.p_mw;-1,5\nG MW;machine.G.in_service;\njunk;;\n", "tags.csv")
    frame = read_table(path, columns=tags)
    assert frame.to_dict("list") == {"load.A.p_mw": [-1.5, -3], "machine.G.in_service": [0, 1]}
    assert 'Left aside: "junk", "note".' in frame.attrs["notes"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"alpha": "x", "betta": "y"}, 'no column for the tag "betta". Did you mean "beta"'),
        ({"alpha": "x", "beta": "X"}, "would both become"),
        (pd.DataFrame({"tag": ["alpha"], "column": ["x"], "scael": [2]}), '"scael" is not known'),
        (pd.DataFrame({"tag": ["alpha"], "column": ["x"], "scale": ["half"]}), "is not a number"),
        (5, "must be a dict"),
    ],
)
def test_a_faulty_tag_map(saved, columns, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved("hour,alpha,beta\n0,1,2\n"), columns=columns)


def test_files_join_by_time_and_by_column(saved):
    early, late = saved(f"time,a\n{T[0]},1\n{T[1]},2\n", "1.csv"), saved(f"time,A\n{T[1]},2\n{T[2]},3\n", "2.csv")
    ends = saved(f"Period end,b\n{T[1]},4\n{T[2]},5\n{T[3]},6\n", "3.csv")
    assert read_table([late, ends, early]).to_dict("list") == {"A": [1, 2, 3], "b": [4, 5, 6]}
    for other, cause in (
        (ends, '"a" has no value at 1 of the steps'),
        (saved(f"time,a\n{T[1]},7\n", "4.csv"), "disagree"),
        (saved(f"time,a\n{T[3]},7\n", "5.csv"), "gap"),
        (saved("time,b\n2026-03-13 00:00,1\n2026-03-13 00:30,1\n", "6.csv"), "steps of 30 minutes"),
        (saved("hour,b\n0,1\n1,1\n", "7.csv"), 'goes by "hour"'),
    ):
        with pytest.raises(InputError, match=cause):
            read_table([early, other])


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("way", ["instant", "clock of the step", "period", "span"])
def test_ends_and_periods_through_a_clock_change(saved, start, minutes, way):
    step = pd.Timedelta(minutes=minutes)
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=3), freq=step, tz="Europe/Berlin")[:-1]
    wall = times.tz_localize(None)
    header, cells = {
        "instant": ("Interval end", (times + step).tz_localize(None)),
        "clock of the step": ("INTERVAL_ENDING", wall + step),
        "period": (
            "Date;Trading period",
            [f"{time:%d/%m/%Y};{(time - time.normalize()) // step + 1}" for time in times],
        ),
        "span": ("MTU", [f"{time:%d.%m.%Y %H:%M} - {time + step:%d.%m.%Y %H:%M}" for time in wall]),
    }[way]
    frame = read_table(saved(timed(header, cells)), time_zone="Europe/Berlin")
    assert list(frame.index) == list(times)
    assert frame["load"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("End;Start", [f"{T[at + 1]};{T[at]}" for at in range(3)]),
        ("Date;To;From", [f"2026-03-13;0{at + 1}:00;0{at}:00" for at in range(3)]),
        ("Date;HE", [f"2026-03-13;{at + 1}" for at in range(3)]),
        ("Date;HourEnding", [f"2026-03-13;0{at + 1}:00" for at in range(3)]),
        ("From;To", [f"{46094 + at / 24:.6f};{46094 + (at + 1) / 24:.6f}" for at in range(3)]),
        ("SETTLEMENTDATE", T[1:]),
        ("Updated;time", [f"2026-05-0{at + 1} 09:00;{T[at]}" for at in range(3)]),
    ],
)
def test_the_index_is_the_start(saved, header, cells):
    assert list(read_table(saved(timed(header, cells))).index) == list(pd.to_datetime(T[:3]))


def test_whole_days_that_may_be_ends_are_mentioned(saved):
    path = saved(timed("time", pd.date_range("2026-03-13 01:00", periods=24, freq="h")))
    with pytest.warns(PfcoreWarning, match="may mark the end"):
        assert read_table(path).index[0].hour == 1
    assert [read_table(path, stamps=stamps).index[0].hour for stamps in ("start", "end")] == [1, 0]


def test_a_day_of_numbered_hours_in_a_row(saved):
    path = saved(f"Date,{','.join(f'HE{at:02}' for at in range(1, 25))}\n2026-03-13,{','.join(map(str, range(24)))}\n")
    frame = read_table(path)
    assert frame["value"].tolist() == frame.index.hour.tolist() == list(range(24))


def test_an_empty_first_cell_of_a_day_is_not_dropped_unseen(saved):
    assert "the cell is empty" in problems(saved("date,06:00,12:00,18:00,24:00\n2026-03-13,,2,3,4\n"))[0]


def test_nem12_with_two_intervals_estimates_and_lost_readings(saved):
    text = f"""100,NEM12,202603150000,A,B
200,N1,E1Q1,1,E1,,M,kWh,30,
300,20260313,{"500," * 48}V,,,,
400,1,2,S14,0,
400,3,47,A,,
400,48,48,N,,
200,N1,E1Q1,2,Q1,,M,kVArh,15,
300,20260313,{"100," * 96}A,,,,
900
"""
    with pytest.warns(PfcoreWarning, match="2 of 48 steps are filled.* 1 of 48 steps is left out"):
        frame = read_table(saved(text), bad_data="skip", columns={"E1": "p", "N1 Q1": "q"})
    assert frame.to_dict("list") == {"p": [1.0] * 47, "q": [0.4] * 47}
    assert "needs 48 values" in problems(saved(text.replace("500,", "", 1)))[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (timed("time", np.repeat(pd.date_range("2026-01-13", periods=80, freq="h"), 2)), "several tags or sites"),
        (timed("time", [f"Tuesday the {at}th" for at in range(60)]), "59 more rows like it"),
        (timed("hour", [at + at // 3 for at in range(90)]), "more like it"),
        (timed("Date;Settlement period", [f"2026-01-13;{at}" for at in range(1, 9)]), "does not tell how long"),
    ],
)
def test_one_cause_gets_one_message(saved, text, cause):
    (problem,) = problems(saved(text))
    assert cause in problem


def test_a_header_in_cet_is_converted_to_the_zone_asked_for(saved):
    path = saved(timed("time (CET)", ["2026-01-13 12:00"]))
    assert [read_table(path, time_zone=zone).index[0].hour for zone in ("UTC", "Australia/Brisbane")] == [11, 21]


def test_plain_day_numbers_in_a_workbook_that_counts_from_1904(saved):
    days = (datetime.date(2026, 3, 13) - datetime.date(1904, 1, 1)).days
    content = workbook([["date", "a"], [days, 1]], lambda cells: setattr(cells.parent, "epoch", CALENDAR_MAC_1904))
    assert read_table(saved(content)).index[0] == pd.Timestamp("2026-03-13")


def test_clock_times_filled_down_past_midnight(saved):
    times = pd.date_range("2026-03-13 12:00", periods=9, freq="6h")

    def show_the_clock(cells):
        for cell in cells["B"][1:]:
            cell.number_format = "h:mm"

    rows = [["date", "time", "a"], *([time.date(), 0.5 + at / 4, 1] for at, time in enumerate(times))]
    assert list(read_table(saved(workbook(rows, show_the_clock))).index) == list(times)


@pytest.mark.parametrize(("name", "page"), [("Łódź", "cp1250"), ("Plzeň", "cp1250"), ("Київ", "cp1251")])
def test_another_code_page_is_mentioned(saved, name, page):
    path = saved(f"hour,{name}\n0,1\n".encode(page))
    with pytest.warns(PfcoreWarning, match="garbled, set encoding"):
        read_table(path)
    assert list(read_table(path, encoding=page)) == [name]


def test_a_data_frame_past_the_limit_on_steps(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="4 steps, over the limit of 3"):
        pf.Profile(pd.DataFrame({"a": [1.0] * 4}))


@pytest.mark.parametrize("as_frame", [False, True])
def test_spare_columns_are_named_but_a_near_miss_is_refused(saved, as_frame):
    net = pf.Network(
        frequency_hz=50,
        sources=[pf.Source(name="grid", bus="A", kv=11)],
        loads=[
            pf.Load(name="farm", bus="A", connection="delta", p_mw=1, shape="MW"),
            pf.Load(name="mill", bus="A", connection="delta", p_mw=1),
        ],
    )

    def solved(header):
        path = saved(f"hour,MW,{header}\n0,1,2\n1,2,3\n")
        return pf.solve_profile(net, read_table(path) if as_frame else path)

    for header in ("MVA", "Temperature", "farm MVA"):
        with pytest.warns(PfcoreWarning, match=f'not used: "{header}"'):
            solved(header)
    for header in ("load.mil", "laod.mill", "mill", "Mill kW", "lod.farm.q_mvar"):
        with warnings.catch_warnings(), pytest.raises(InputError, match="matches no shape or element"):
            solved(header)
