"""The docstrings of attributes, which Python does not keep. They serve the manual and a workbook's notes."""

import ast
import functools
import inspect
import textwrap

from pfcore.internal import internal_members


def attributes(cls: type) -> dict[str, str]:
    """The public attributes that the source assigns or declares, each with the docstring that follows it."""
    found: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("pfcore"):
            found |= {name: text or found.get(name, "") for name, text in _own_attributes(base).items()}
    return {name: text for name, text in found.items() if name not in internal_members(cls)}


@functools.cache
def _own_attributes(cls: type) -> dict[str, str]:
    (tree,) = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    assert isinstance(tree, ast.ClassDef)
    methods = (node for node in tree.body if isinstance(node, ast.FunctionDef))
    found: dict[str, str] = {}
    for body in (tree.body, *(method.body for method in methods if method.name == "__init__")):
        for node, after in zip(body, [*body[1:], None], strict=True):
            target = getattr(node, "target", None) or getattr(node, "targets", [None])[0]
            name = getattr(target, "id" if body is tree.body else "attr", "_")
            text = after.value.value if isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant) else ""
            if not name.startswith("_") and "ClassVar" not in ast.unparse(node) and name != "model_config":
                found[name] = str(text) or found.get(name, "")
    return found
