"""The public interface, which every later release must keep. `interface.txt` records it, and may only grow."""

import inspect
from pathlib import Path

import pandas as pd
import pytest

import pfcore as pf
from docs import generate
from tests.simple import quietly

RECORD = Path(__file__).with_name("interface.txt")


def of_function(name, function):
    """Each argument with its place, if it can be given by that, and whether it may be left out."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else f" at {place}"
        yield f"{name}({each.name}){where}"
        if each.default is not each.empty:
            yield f"{name}({each.name}) = {each.default!r}"


def of_modules():
    for module in generate.MODULES:
        yield from (f"{module.__name__}.{name}" for name in module.__all__)
        for name, subject in generate.public(module).items():
            if inspect.isfunction(subject):
                yield from of_function(name, subject)
            elif inspect.isclass(subject):
                for field, about in getattr(subject, "model_fields", {}).items():
                    yield f"{name}.{field}" + ("" if about.is_required() else f" = {about.default!r}")
                yield from (
                    f"{name}.{each}" for each in generate.attributes(subject) if not generate.is_record(subject)
                )
                for member, value in generate.members(subject).items():
                    yield f"{name}.{member}"
                    yield from of_function(f"{name}.{member}", value) if inspect.isfunction(value) else ()
            else:
                yield from (f"{name}[{key!r}]" for key in subject)


def of_commands():
    for name, command in generate.commands().items():
        for each in command.params:
            flags = [each.metavar] if each.param_type_name == "argument" else [*each.opts, *each.secondary_opts]
            yield from (f"pfcore {name} {flag}" for flag in flags)


def of_tables(net):
    """The columns that are not named after a network's own buses or elements."""
    study, peak = quietly(pf.study, net, max_changes=1, outages=["AD"]), net.updated(profile=None)
    results = [pf.solve(net), study.verdict, study.standalone, study.rephasing, quietly(pf.outages, net, lines=["HI"])]
    results += [pf.monte_carlo(net, samples=2, seed=0), pf.compare_measurements(results[0], pd.Series({"H": 1.0}))]
    results += [study, study.judgement, study.critical, study.option(0), *of_planning(peak)]
    tables = {
        "Attribution.ranking": study.attribution.ranking("H"),
        "CriticalCauses.ranking": study.critical.ranking("I"),
    }
    for result in results:
        names = {*generate.attributes(type(result)), *generate.members(type(result))}
        tables |= {f"{type(result).__name__}.{name}": getattr(result, name) for name in names}
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame) and table.columns.name is None:
            yield from (f"{name}[{column!r}]" for column in table)


def of_planning(net):
    yield quietly(pf.compensate, net, sites=["I"])
    yield quietly(pf.transpose, net, "FC", max_structures=1)
    yield quietly(pf.headroom, net, limit_pct=2, buses=["D"])
    yield quietly(pf.allocate, net, planning_level_pct=2, upstream_pct=0.5)
    yield quietly(pf.diagnose, net, pd.Series({"H": 2.0, "G": 1.8}))
    sections = [each.updated(phase_order="unknown") for each in net["line.FC"].sections]
    yield quietly(pf.study, net.updated("line.FC", sections=sections), outages=(), max_changes=0).phasing


@pytest.mark.slow
def test_nothing_public_has_gone_and_nothing_new_is_unrecorded(net):
    present = {*of_modules(), *of_commands(), *of_tables(net)}
    recorded = set(RECORD.read_text(encoding="utf-8").splitlines())
    assert sorted(recorded - present) == [], "programs written for an earlier release would break"
    assert sorted(present - recorded) == [], f"add these lines to {RECORD.name}"
