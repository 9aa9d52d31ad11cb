"""A script that would take without end, or fill the memory, is refused at once."""

import sys

import pytest

from pfcore import files
from pfcore.io.opendss import interpreter


def test_include_loops(scripts):
    scripts.file("a.dss", "redirect sub/b.dss")
    scripts.file("sub/b.dss", "\nredirect ../A.DSS")
    assert scripts.problems("redirect a.dss") == (
        'sub/b.dss, line 2: "../A.DSS" includes itself, directly or through other files',
    )


def test_include_depth(scripts):
    for level in range(60):
        scripts.file(f"{level}.dss", f"redirect {level + 1}.dss")
    scripts.file("60.dss", "new load.deep bus1=end")
    assert scripts.read("redirect 11.dss").loads
    assert "more than 50 deep" in scripts.problems("redirect 10.dss")[0]


def test_includes_that_double_at_each_level(scripts, monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_REPEATED_WORK", 100_000)
    for level in range(40):
        scripts.file(f"{level}.dss", f"redirect {level + 1}.dss\n" * 2)
    scripts.file("40.dss", "")
    assert "too often" in scripts.problems("redirect 0.dss")[0]


def test_variables_that_double(scripts):
    assert "variables expand" in scripts.problems("var @a=1\n" + "var @a=(@a @a)\n" * 22)[0]


def test_many_edits_of_many_objects(scripts, monkeypatch):
    monkeypatch.setattr(interpreter, "MAX_REPEATED_WORK", 100_000)
    loads = "".join(f"new load.{k} bus1=end\n" for k in range(500))
    assert "too often" in scripts.problems(loads + "batchedit load..* kw=1\n" * 500)[0]


def test_file_size(scripts, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    scripts.file("big.dss", "!" * 1001)
    assert "over the limit" in scripts.problems("redirect big.dss")[0]


@pytest.mark.parametrize(
    "statement",
    [
        "new line.a phases=1e9",
        "new linecode.a nphases=100000",
        "new linegeometry.a nconds=1000000000",
        "new linespacing.a nconds=65",
        "new transformer.a windings=1000000",
        "new capacitor.a numsteps=1e9",
        "new loadshape.a npts=1e10",
        "new load.a phases=-1",
    ],
)
def test_sizes(scripts, statement):
    assert "must be a whole number from" in scripts.problems(statement)[0]


@pytest.mark.parametrize(
    "pattern",
    ["(a+)+b", "(a|aa)*b", r"(a*)\1b", "a*a*a*a*a*a*a*a*a*b", "a?" * 40 + "b", "(a|a)" * 40 + "b", "a{99999}", "["],
)
def test_patterns(scripts, pattern):
    (problem,) = scripts.problems(f'new load.{"a" * 60} bus1=end\nbatchedit "load.{pattern}" kw=1')
    assert "the pattern" in problem or "not a regular expression" in problem


@pytest.mark.parametrize("pattern", [r"^(res|com)_\d+_.*a$", ".*_12_.*", r"[a-s]{3}\w+"])
def test_everyday_patterns_are_accepted(scripts, pattern):
    assert scripts.read(f'new load.res_12_a bus1=end\nbatchedit "load.{pattern}" kw=1').loads[0].p_mw == 0.001


def test_the_list_of_problems_has_an_end(scripts):
    problems = scripts.problems("nonsense\n" * 10_000)
    assert len(problems) == 501
    assert "reading stopped" in problems[-1]


@pytest.mark.slow
def test_the_work_grows_in_step_with_the_script(scripts):
    def calls(sections):
        body = "".join(
            f"new line.{k} bus1={k - 1 if k else 'end'} bus2={k} r1={k + 1}\nnew load.{k} bus1={k}\ncalcv\n"
            for k in range(sections)
        )
        counted = []
        sys.setprofile(lambda *_: counted.append(None))
        try:
            scripts.read(body)
        finally:
            sys.setprofile(None)
        return len(counted)

    calls(1)
    assert calls(600) < 10.5 * calls(60)
