"""The rules of the layout that import-linter does not hold."""

import ast
import collections
import graphlib
from pathlib import Path

import jaxlife

ROOT = Path(jaxlife.__file__).parent
TREES = {
    ".".join(("jaxlife", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}
# The methods of a named tuple, and Python's own.
NOT_PRIVATE = {"_replace", "_asdict", "_make", "_fields", "_getframe"}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module


def test_no_files_import_each_other_even_late_or_for_types():
    graph = {name: set(imports(tree)) & set(TREES) for name, tree in TREES.items()}
    # The package hands on the names of ``_public``, which takes three modules from it.
    graph["jaxlife._public"].discard("jaxlife")
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert len(order) == len(TREES)


def test_no_package_reaches_into_the_underscored_members_of_another():
    owned, used = collections.defaultdict(set), set()
    for name, tree in TREES.items():
        package = name.split(".")[:2][-1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                owned[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                owned[package].add(node.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owned[package].add(node.attr)
            elif isinstance(node, ast.Attribute):
                used.add((package, node.attr, name))
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxlife"):
                used.update((package, alias.name, name) for alias in node.names)
    private = {
        (name, member)
        for package, member, name in used
        if member.startswith("_") and not member.startswith("__")
        if member not in owned[package] | NOT_PRIVATE
    }
    assert private == set()
