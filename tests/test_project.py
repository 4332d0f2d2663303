"""The manual's examples run, the public names are documented, and imports point one way."""

import ast
import doctest
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import cvxpy_gcp as gcp

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_readme_example(capsys):
    namespace = {}
    exec(blocks(PAGES[0], "python")[0], namespace)
    assert namespace["problem"].value == pytest.approx((1 - 5**-0.5) / 2)
    assert "The bracket closed" in capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_the_manuals_examples(page):
    text = "\n".join(blocks(page, "pycon"))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", [gcp, gcp.cones, gcp.sos], ids=lambda module: module.__name__)
def test_every_public_name_has_an_example(module):
    items = [getattr(module, name) for name in module.__all__]
    assert [i for i in items if not inspect.ismodule(i) and ">>>" not in i.__doc__] == []


def imports():
    """For each module of the package, those that it imports."""
    graph = {}
    for path in (ROOT / "cvxpy_gcp").rglob("*.py"):
        graph[path] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                files = [base, *(base / alias.name for alias in node.names)]
                graph[path] |= {f for file in files if (f := file.with_suffix(".py")).exists()}
    return graph


def test_no_import_runs_in_a_cycle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_search_knows_nothing_but_floats():
    for path, imported in imports().items():
        if path.parent.name == "_search":
            assert {other.parent for other in imported} <= {path.parent}
            assert not re.search(r"^(import|from) (cvxpy|numpy)", path.read_text("utf-8"), re.M)


def test_the_verifier_knows_nothing_of_how_a_candidate_was_found():
    verifier = {path: found for path, found in imports().items() if path.parent.name == "_verify"}
    folders = {other.parent.name for found in verifier.values() for other in found}
    assert folders == {"_verify", "_linalg"}
    for path, found in imports().items():
        if path.parent.name == "_linalg":
            assert {other.parent.name for other in found} <= {"_linalg"}
