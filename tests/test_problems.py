"""Problems are data, and records made in bulk are those made one by one."""

import pickle
import random

import pytest

import pfcore as pf
from pfcore import bulk
from pfcore.elements.kinds import KINDS
from pfcore.network.checks import network_problems
from pfcore.problems import Place
from tests.networks import LINE_DATA, random_network
from tests.simple import feeder, load, quietly

SOURCE = {"name": "grid", "bus": "S", "kv": 11}
LINE = {"name": "SR", "from_bus": "S", "to_bus": "R"}
SECTION = {"length_km": 1, "pole": "flat", "conductor": "heavy"}
LOAD = {"name": "shop", "bus": "S", "nodes": [1], "p_mw": 1.0}


def error_of(**fields):
    with pytest.raises(pf.InputError) as caught:
        pf.Network(frequency_hz=50, sources=[SOURCE], **LINE_DATA, **fields)
    return caught.value


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"loads": [LOAD | {"p_mw": "much"}]}, ("load.shop", "p_mw", "invalid")),
        ({"loads": [LOAD | {"p_kw": 1}]}, ("load.shop", "p_kw", "unknown_field")),
        ({"loads": [{"name": "shop", "bus": "S", "nodes": [1]}]}, ("load.shop", "p_mw", "missing")),
        ({"loads": [LOAD | {"bus": "X"}]}, ("load.shop", "bus", "unknown_reference")),
        ({"loads": [LOAD | {"p_mw": [1, 2]}]}, ("load.shop", "p_mw", "inconsistent")),
        ({"loads": [LOAD, LOAD]}, ("load.shop", "name", "duplicate")),
        ({"lines": [LINE | SECTION | {"pole": "none"}]}, ("line.SR", "pole", "unknown_reference")),
        (
            {"tap_regulators": [{"name": "r", "transformer": "T", "v_pu": 1}]},
            ("tap_regulator.r", "transformer", "unknown_reference"),
        ),
    ],
)
def test_a_problem_has_an_element_a_field_and_a_code(fields, expected):
    (problem,) = error_of(**fields).details
    assert (problem.element, problem.field, problem.code) == expected


@pytest.mark.parametrize("wrong", [{"length_km": -1}, {"conductor": "none"}])
def test_a_problem_inside_a_record_has_both_places(wrong):
    (problem,) = error_of(lines=[LINE | {"sections": [SECTION, SECTION | wrong]}]).details
    assert (problem.element, problem.places[1], problem.field) == ("line.SR", Place("section", None, 1), *wrong)
    assert problem == f'line "SR", section 2: {problem.cause}'


def test_problems_stay_plain_text_and_details_survive_a_pickle():
    error = pickle.loads(pickle.dumps(error_of(loads=[LOAD | {"bus": "X"}])))
    assert error.problems == ('load "shop": bus "X" does not exist.',)
    assert type(error.problems[0]) is str
    assert (error.details[0].code, error.details[0].reference) == ("unknown_reference", "X")


def test_a_name_that_reads_like_a_message_hides_no_problem():
    bad = LOAD | {"name": "X", "p_mw": "much"}
    tricky = LOAD | {"name": 'a: "X" does not exist'}
    assert [problem.code for problem in error_of(loads=[bad, tricky, tricky]).details] == ["invalid", "duplicate"]


def as_row(record):
    def plain(value):
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        return as_row(value) if hasattr(value, "given_fields") else value

    return {field: plain(value) for field, value in record.given_fields().items()}


@pytest.mark.parametrize("seed", range(3))
def test_records_made_in_bulk_equal_those_made_one_by_one(seed, monkeypatch):
    monkeypatch.setattr(bulk, "MIN_ROWS", 1)
    net = quietly(random_network, seed)
    for kind in KINDS.values():
        records = getattr(net, kind.field) * 2
        made = bulk.try_in_bulk(kind.record, list(map(as_row, records)))
        assert made == records
        assert list(map(repr, made)) == list(map(repr, records))


WRONG = [
    {"name": " padded"},
    {"name": ""},
    {"name": "bell\a"},
    {"name": "x" * 501},
    {"bus": 1.5},
    {"p_mw": float("nan")},
    {"p_mw": float("inf")},
    {"p_mw": True},
    {"power_factor": 0.0},
    {"power_factor": 1.01},
    {"power_factor": -1.01},
    {"kv": 0.0},
    {"nodes": [1, 1]},
    {"nodes": [True]},
    {"connection": "star"},
    {"connection": None},
    {"p_kw": 1.0},
]


@pytest.mark.slow
@pytest.mark.parametrize("wrong", WRONG, ids=lambda wrong: repr(wrong)[:30])
def test_one_wrong_row_among_many_gets_the_same_problem_as_alone(wrong):
    rng = random.Random(0)
    rows = [
        {"name": f"d{k}", "bus": "S", "nodes": [1, 2], "connection": "wye", "p_mw": rng.random(), "kv": 11.0}
        | {"power_factor": rng.uniform(-1, 1)}
        for k in range(bulk.MIN_ROWS)
    ]
    assert bulk.try_in_bulk(pf.Load, rows) is not None
    rows[150] |= wrong
    with pytest.raises(pf.InputError) as alone:
        pf.Load(**rows[150])
    with pytest.raises(pf.InputError) as together:
        bulk.make_records(pf.Load, rows)
    assert together.value.problems == alone.value.problems
    assert together.value.details[0].places[0].position == 150


def test_a_change_of_values_is_checked_as_the_whole_network_would_be():
    half = {"length_km": 5, "pole": "tower", "conductor": "heavy", "corridor": "c"}
    lines = [LINE | half | {"name": name, "positions": at} for name, at in (("a", [1, 2, 3]), ("b", [4, 5, 6]))]
    net = pf.Network(frequency_hz=50, sources=[SOURCE], lines=lines, **LINE_DATA)
    for change in ({"length_km": 6}, {"positions": [3, 4, 5]}, {"conductor": "none"}, {"name": "B"}):
        with pytest.raises(pf.InputError) as caught:
            net.updated("line.a", **change)
        unchecked = net.model_copy(update={"lines": (net.lines[0].updated(**change), net.lines[1])})
        assert caught.value.problems == tuple(network_problems(unchecked))
    with pytest.raises(pf.InputError, match="does not exist"):
        feeder(load()).updated("load.load", bus="X")
