"""The manual's snippets run, its links lead somewhere, and its reference pages match the code."""

import re
import shutil
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

import pfcore as pf
from docs import generate
from pfcore.io.opendss import classes, commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") or blocks(p, "toml")], ids=lambda p: p.stem)
def test_snippets_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "networks", tmp_path / "networks")
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        for snippet in blocks(page, "python"):
            exec(compile(snippet, str(page), "exec"), names)
    pyplot.close("all")
    for snippet in (each for each in blocks(page, "toml") if "[[loads]]" in each):
        Path("snippet.toml").write_text(snippet, encoding="utf-8")
        assert not pf.solve(pf.read("snippet.toml")).warnings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


@pytest.mark.slow
@pytest.mark.parametrize("name", generate.PAGES)
def test_the_reference_is_up_to_date(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == generate.page(name), "run: python docs/generate.py"


def test_the_table_of_opendss_classes_is_complete():
    lines = (ROOT / "docs/opendss.md").read_text(encoding="utf-8").lower().splitlines()
    rows = [line.split("|") for line in lines if line.count("|") == 5]
    columns = [" ".join(cells) for cells in zip(*rows, strict=True)]
    groups = [cls.kind for cls in classes.SUPPORTED], classes.SKIPPED, (*classes.REFUSED, *commands.REFUSED)
    for names, column in zip(groups, columns[2:], strict=False):
        assert {name.lower() for name in names} <= set(re.findall(r"\w+", column))
