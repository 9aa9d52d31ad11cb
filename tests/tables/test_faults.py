import pytest

from pfcore.errors import PfcoreWarning
from pfcore.tables import delimited, layout, read_table
from tests.tables.samples import CLEAN, problems


def test_every_problem_is_reported_at_once_by_row_and_name(saved):
    found = problems(saved("Title\n\nhour,a,b,A\n0,1,,1\n1,x,2,1\n1,1,2,1\n2,1,inf,1\n5,1,2\n"))
    assert [problem.split(". ")[0] for problem in found] == [
        'row 3: columns 2 and 4 are both named "A"',
        'row 4, column "b": the cell is empty',
        'row 5, column "a": "x" is not a number',
        "row 6: hour 1 is repeated from row 5",
        'row 7, column "b": "inf" is not a finite number',
        'row 8, column "A": the cell is empty',
        "row 8: there is a gap: 2 steps are missing between hour 2 and hour 5",
    ]


@pytest.mark.parametrize(
    "cell", ["NaN", "n/a", "#DIV/0!", "1_000", "1e999", "5 kW", "1.2.3", "12 34", "10²", "(5)", "=1+1", "0x10", "-"]
)
def test_not_a_number(saved, cell):
    assert problems(saved(CLEAN.replace("0.75", cell))) == [f'row 3, column "daily": "{cell}" is not a number']


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("", "the file is empty"),
        ("time,daily\n", "there are no rows of numbers"),
        ("1,2\n3,4\n", "the table has no header"),
        ("hour\n1\n2\n", "row 1: the header names no column of data"),
        ("hour,a,b\n0,1,\n1,2,\n", 'row 1, column "b": the column is empty'),
        ("hour,,b\n0,1,2\n1,2,3\n", 'row 2: "1" is in column 2, which has no name'),
        ("hour,a\n0,1\n1,0,5\n2,1\n", "row 3: there are more cells than names"),
        ("hour,a\n0,1\nhour,a\n1,2\n", 'row 3: "hour a" holds no number'),
        ("hour,a\n0,1\n1,2\nTotal,3\n", 'row 4, column "hour": "Total" is not a number'),
        ("hour,a\n0,1\n,2\n2,3\n", 'row 3, column "hour": the cell is empty'),
        ("hour;a\n0;0,5\n1;0.5\n", 'row 3, column "a": "0.5" has a decimal point, but the file is read with commas'),
        ("hour,a\n0,1\n2,1\n1,1\n3,1\n", "row 4: hour 1 comes after hour 2"),
        ("hour,a\n0,1\n1,1\n2,1\n3.5,1\n", "row 5: the steps are uneven"),
        ('hour,a\n0,1\n1,"2\n2,3\n', 'row 3, column "a": "2 2,3" runs over several lines'),
        ("hour,a\n0,1\n1,\x1b[2J\n", 'row 3, column "a": "?[2J" is not a number'),
        ("hour,note\n0,\n1,storm\n", 'row 1, column "note": the column holds text such as "storm"'),
    ],
)
def test_problem(saved, text, start):
    (problem,) = problems(saved(text))
    assert problem.startswith(start)


def test_a_faulty_first_row_is_not_taken_for_a_title(saved):
    assert problems(saved("a,b\n1,\nx,2\n1,2\n3,4\n"))[0] == 'row 2, column "b": the cell is empty'
    assert problems(saved("a\n1\nx\n2\n3\n")) == ['row 3, column "a": "x" is not a number']


def test_numbers_above_the_header_are_not_dropped_as_a_title(saved):
    assert problems(saved("a,b\n1,\nx,y\n1,2\n3,4\n"))[0] == 'row 2, column "b": the cell is empty'


def test_gaps_can_be_allowed_and_are_not_filled(saved):
    path = saved("hour,a\n0,1\n1,2\n3,3\n")
    assert "set allow_gaps" in problems(path)[0]
    with pytest.warns(PfcoreWarning, match="row 4: there is a gap: 1 step is missing"):
        assert read_table(path, allow_gaps=True)["a"].to_dict() == {0: 1, 1: 2, 3: 3}


def test_a_long_list_of_problems_ends_with_a_count(saved):
    found = problems(saved("a,b\n" + "1,\n" * 60_000 + "1,2\n"))
    assert (len(found), found[-1]) == (1001, "and 59,000 more problems")


def test_a_sheet_of_a_text_file(saved):
    assert "has no sheets" in problems(saved(CLEAN), sheet="Winter")[0]


@pytest.mark.parametrize(
    ("module", "limit", "counted"),
    [(delimited, "MAX_ROWS", "5 rows"), (delimited, "MAX_COLUMNS", "4 columns"), (layout, "MAX_CELLS", "16 cells")],
)
def test_limit(saved, monkeypatch, module, limit, counted):
    monkeypatch.setattr(module, limit, 3)
    assert problems(saved(CLEAN)) == [f"the table has {counted}, over the limit of 3"]


def test_a_small_file_cannot_ask_for_a_huge_table(saved):
    header = ",".join(f"c{at}" for at in range(20_000))
    assert "over the limit" in problems(saved(header + "\n1" * 20_000))[0]


def test_a_table_above_the_table_is_not_dropped_as_a_title(saved):
    table = "hour,daily,works\n" + "".join(f"{hour},0.5,1\n" for hour in range(2, 9))
    assert "a second table" in problems(saved("hour,daily\n0,0.5\n1,0.6\n\n" + table))[0]
    assert len(read_table(saved("summary,daily,works\nmean,0.5,1\n\n" + table))) == 7


@pytest.mark.parametrize("cell", ["50%", "on"])
def test_a_share_or_a_switch_is_not_a_power(saved, cell):
    (found,) = problems(saved(f"hour,load.H.p_mw\n0,5\n1,{cell}\n"))
    assert found == f'row 3, column "load.H.p_mw": "{cell}" is not a power'
