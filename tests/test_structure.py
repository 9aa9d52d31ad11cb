"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
import dataclasses
import graphlib
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest

import pfcore as pf
from docs import generate
from pfcore import powerflow
from pfcore.internal import internal_members
from tests.networks import random_network, random_profile
from tests.simple import assert_same_voltages, quietly

ROOT = Path(pf.__file__).parent
# The methods of a named tuple are public, for all their underscores.
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make", "_field_defaults"}


@pytest.fixture(scope="module")
def modules():
    """The nodes of each module's syntax tree, by its dotted name."""
    return {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): list(
            ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        )
        for path in ROOT.rglob("*.py")
    }


def package_of(module):
    return module.split(".")[:2][-1]


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in OF_NAMED_TUPLES


def imports(nodes, known):
    """Wherever they stand: at the top, in a function, or under TYPE_CHECKING."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield submodule if (submodule := f"{node.module}.{alias.name}") in known else node.module


@pytest.mark.slow
def test_no_modules_import_each_other(modules):
    graph = {name: set(imports(nodes, modules)) & modules.keys() - {name} for name, nodes in modules.items()}
    assert "pfcore.record" in graph["pfcore.elements.base"]
    graphlib.TopologicalSorter(graph).prepare()


def defined_names(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


@pytest.mark.slow
def test_no_package_reaches_into_the_private_members_of_another(modules):
    """It goes by name, so a package that has a private member of the same name escapes it."""
    owners = defaultdict(set)
    for name, nodes in modules.items():
        for member in defined_names(nodes):
            owners[member].add(package_of(name))
    found = []
    for name, nodes in modules.items():
        for node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr) and owners[node.attr]:
                is_inherited = ast.unparse(node.value) in ("self", "cls", "super()")
                if not is_inherited and package_of(name) not in owners[node.attr]:
                    found.append(f"{name}: {ast.unparse(node)}")
            elif isinstance(node, ast.ImportFrom) and package_of(node.module) != package_of(name):
                found += [f"{name}: import {alias.name}" for alias in node.names if is_private(alias.name)]
    assert found == []


def test_internal_members_exist_and_stay_out_of_sight(net):
    for subject in (net, net.lines[0], pf.solve(net)):
        hidden = internal_members(type(subject))
        assert hidden
        assert all(hasattr(subject, member) for member in hidden)
        assert hidden.isdisjoint([*dir(subject), *generate.members(type(subject)), *generate.attributes(type(subject))])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_model_solves_without_its_records(seed, monkeypatch):
    net = quietly(random_network, seed)
    profile = random_profile(net, seed, 3)
    expected, expected_run = quietly(pf.solve, net), quietly(pf.solve_profile, net, profile)
    compile_network = powerflow.compile_network

    def without_records(*arguments, **options):
        return dataclasses.replace(compile_network(*arguments, **options), elements=())

    monkeypatch.setattr(powerflow, "compile_network", without_records)
    assert_same_voltages(quietly(pf.solve, net), expected, 0)
    assert quietly(pf.solve_profile, net, profile).vuf_pct.equals(expected_run.vuf_pct)


@pytest.mark.slow
def test_nothing_below_compile_reads_a_record(modules):
    below = {name: nodes for name, nodes in modules.items() if package_of(name) in ("model", "equations", "solver")}
    reads = (
        f"{name}: {ast.unparse(node)}"
        for name, nodes in below.items()
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node).endswith("model.elements")
    )
    assert list(reads) == []


def public_functions():
    for module in generate.MODULES:
        yield from (each for each in generate.public(module).values() if inspect.isfunction(each))
    yield from (each for each in generate.members(pf.Network).values() if inspect.isfunction(each))


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__name__)
def test_a_public_function_explains_its_parameters_and_gives_an_example(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    explanation, _, example = text.partition("Example:")
    quoted = set(re.findall(r"`(\w+)", explanation))
    assert [name for name in signature.parameters if name not in {*quoted, "self"}] == []
    calls = [
        node
        for code in re.findall(r"`([^`]+)`", example)[:1] or [inspect.cleandoc(example)]
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == function.__name__
    ]
    assert calls
    own = [None] if "self" in signature.parameters else []
    signature.bind(*own, *calls[0].args, **{keyword.arg: None for keyword in calls[0].keywords})
