"""Whatever the file holds, the outcome is a result or an `InputError`. PFCORE_FUZZ_RUNS sets a longer run."""

import io
import os
import random
import re
import warnings
import zipfile

import numpy as np
import pytest

from pfcore.errors import InputError, PfcoreWarning
from pfcore.tables import body, read_measurements, read_table, step_hours
from tests.tables import test_forms, test_layouts, test_measurements, test_workbooks
from tests.tables.samples import timed, workbook
from tests.tables.test_published import FILES

RUNS = int(os.environ.get("PFCORE_FUZZ_RUNS", "600"))
TEXTS = [
    *test_forms.FORMS.values(),
    *("\n".join(file.read_text().splitlines()[:5]) for file in sorted(FILES.glob("*.csv"))),
    "Time,A,,B,\n,kW,kvar,kW,kvar\n" + test_layouts.BODY,
    "Site,Unit,Time,Value\n" + test_layouts.long_rows("{},{},{},{}"),
    *[test_measurements.LONG] * 5,
    timed("hour", [0, 1, 2]),
    timed("time", [46093.5, 46093.75]),
    timed("time", ["23:00", "24:00", "1 AM"]),
    timed("case", ["a", "b", "3"]),
    timed("day;hour;minute", ["1;23;0", "2;0;0"]),
    timed("year;month;day;hour", ["2026;1;1;0", "2026;1;1;1"]),
    timed("date;time", ["25/10/26;02:00", "25/10/26;02:00", "25/10/26;03:00"]),
    timed("time [Europe/Berlin]", ["2026-03-29T01:00+01:00", "29 Mar 2026 03:00 CEST"]),
]
WORKBOOKS = [
    *test_workbooks.FORMS.values(),
    *[workbook(line.split(",") for line in test_measurements.LONG.splitlines())] * 4,
]
PIECES = [
    *",;\t\n\"'.:-/ %0159",
    *["", "1e308", "-1e308", "1e-320", "9" * 30, "nan", "1,234", "24:00", "99999:00", "PM", "Z", "+25:00", "CST"],
    *["time", "date", "hour", "step", "day", "case", "bus", "vuf", "sep=", "0000", "9999", "1700", "Feb", "[UTC]"],
    *["\0", "\u0663", "²", "\ufeff", "\u2028", "[Mars/Base]", "20260230", "1773316800"],
]
OPTIONS = [{}] * 4 + [
    {"bad_data": "skip"},
    {"bad_data": "interpolate"},
    {"stamps": "end"},
    {"decimal": ","},
    {"date_order": "ymd"},
    {"time_zone": "Europe/Berlin"},
    {"allow_gaps": True},
]


def mutated(text, chance):
    parts = re.split(chance.choice([r"(\W)", r"([,;\n])", r"(\n)"]), text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(parts))
        parts[at] = chance.choice([chance.choice(PIECES), chance.choice(parts), parts[at] + chance.choice(PIECES)])
    return "".join(parts)


def mutated_text(chance):
    return mutated(chance.choice(TEXTS), chance).encode(chance.choice(["utf-8"] * 5 + ["utf-16"]))


def mutated_workbook(chance):
    content = bytearray(chance.choice(WORKBOOKS))
    if chance.random() < 0.3:
        content[chance.randrange(len(content))] = chance.randrange(256)
        return content
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        victim = chance.choice([test_workbooks.SHEET] * 15 + source.namelist())
        for name in source.namelist():
            text = source.read(name).decode()
            if name == victim:
                value = chance.choice(list(re.finditer(r'(?<==")[^"]*|(?<=>)[^<]+', text)))
                text = text[: value.start()] + mutated(value[0], chance) + text[value.end() :]
            target.writestr(name, text)
    return result.getvalue()


@pytest.mark.parametrize("read", [read_table, read_measurements])
@pytest.mark.slow
def test_whole_files_at_once_give_what_single_cells_give(saved, monkeypatch, read):
    def outcome(path, options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return read(path, **options).to_csv(), [str(warning.message) for warning in caught]
            except InputError as error:
                return error.problems

    monkeypatch.setattr(body, "_MANY_CELLS", 1)
    for seed in range(RUNS // 2):
        chance = random.Random(seed)
        path, options = saved(mutated_text(chance)), chance.choice(OPTIONS)
        quick = outcome(path, options)
        with monkeypatch.context() as patch:
            patch.setattr(body, "_parsed", lambda *_: None)
            assert outcome(path, options) == quick, seed


@pytest.mark.parametrize(("make", "runs"), [(mutated_text, RUNS), (mutated_workbook, RUNS // 4)])
@pytest.mark.parametrize("read", [read_table, read_measurements])
@pytest.mark.slow
def test_result_or_input_error(saved, make, runs, read):
    warnings.simplefilter("ignore", PfcoreWarning)
    results = 0
    for seed in range(runs):
        chance = random.Random(seed)
        path = saved(make(chance))
        try:
            frame = read(path, **chance.choice(OPTIONS))
        except InputError:
            continue
        results += 1
        assert frame.size
        assert frame.index.is_unique
        assert frame.columns.is_unique
        assert np.isfinite(frame.fillna(0) if read is read_measurements else frame).all(axis=None)
        assert (step_hours(frame.index) or 1) > 0
    assert 0 < results < runs
