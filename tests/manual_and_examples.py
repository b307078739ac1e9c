"""Run the code in the README, the docs and the examples: ``make examples``.

A page's ``python`` blocks run in turn, and so do its ``jaxlife`` commands; a ``py`` block does not.
The figures that a page quotes are held to what its code gives:

- a number in a comment after ``print(...)`` must be among those that this call prints;
- one in a comment after an assignment must be in the value, as that would be printed;
- a bold number in the prose must be among those that the block before it prints.

It must agree to the digits quoted, and 95% agrees with 0.95. A Monte Carlo figure is written
"about 4", and may be off by 5% instead. A bare 0 is no figure, nor are the digits in B10.
"""

import ast
import contextlib
import io
import re
import runpy
import shlex
import shutil
import tokenize
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

import jaxlife as jl
from jaxlife.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"(?<![\w.])[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
FIGURE = rf"(?i:(about) )?({NUMBER})(%?)"
MONTE_CARLO_TOLERANCE = 0.05


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)


def value_of(number):
    return float(number.replace(",", "").replace("−", "-"))


def assert_among(figures, output):
    printed = [value_of(each) for each in re.findall(NUMBER, output)]
    for about, number, percent in (each for each in figures if each[1] != "0"):
        digits, _, exponent = number.partition("e")
        tolerance = 0.5 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if about:
            tolerance = max(tolerance, MONTE_CARLO_TOLERANCE * abs(value_of(number)))
        candidates = printed + [100 * each for each in printed if percent]
        assert any(abs(each - value_of(number)) <= tolerance for each in candidates), (
            f"the page quotes {number}{percent}, but its code gives:\n{output}"
        )


def run_block(code, names):
    """Check the figures in its comments, and return all that it printed."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {each.start[0]: each.string for each in tokens if each.type == tokenize.COMMENT}
    printed = ""
    for statement in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(ast.Module([statement], []), "<page>", "exec"), names)
        printed += (shown := output.getvalue())
        lines = range(statement.lineno, statement.end_lineno + 1)
        figures = re.findall(FIGURE, " ".join(comments.get(line, "") for line in lines))
        if figures and isinstance(statement, ast.Assign):
            assert_among(figures, str(eval(ast.unparse(statement.targets[0]), names)))
        elif "print(" in ast.unparse(statement):
            assert_among(figures, shown)
    return printed


def run_page(text):
    names, printed = {}, ""
    for language, code, prose in re.findall(r"(?ms)^```(\w+)\n(.*?)^```(.*?)(?=^```|\Z)", text):
        if language == "python":
            printed = run_block(code, names)
        for line in re.findall(r"(?m)^jaxlife (.*)", code) if language == "sh" else []:
            assert main(shlex.split(line, comments=True)) == 0
        assert_among(re.findall(rf"\*\*{FIGURE}\*\*", prose), printed)


def assert_links_lead_somewhere(text, folder):
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (folder / link).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_runs_and_its_figures_and_links_hold(page):
    text = page.read_text(encoding="utf-8")
    assert_links_lead_somewhere(text, page.parent)
    run_page(text)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("3,137 hours", "3,138 hours"),
        ("3,137 hours", "0.62 hours"),
        ("95%", "90%"),
        ("12 failures", "13 failures"),
        ("**0.62**", "**0.620**"),
        ("**0.62**", "**-0.62**"),
        ("**about 3,000**", "**3,000**"),
        ("**about 3,000**", "**about 2,900**"),
    ],
)
def test_a_changed_figure_is_caught(right, wrong):
    page = (
        "```python\n"
        "failures = 12  # 12 failures\n"
        "print(0.619)\n"
        "print(3137.24, 0.95)  # B10: 3,137 hours, at 95%\n"
        "```\n"
        "Of 70 fans, p is **0.62** and B10 **about 3,000**.\n"
    )
    run_page(page)
    with pytest.raises(AssertionError, match="the page quotes"):
        run_page(page.replace(right, wrong))


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(script, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script.name, "10"])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


class ThisInterpreter(AsyncKernelManager):
    """With no folders of kernels to search, "python3" is the Python that runs the tests."""

    def __init__(self, **options):
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/notebooks/*.ipynb")), ids=lambda path: path.name
)
def test_a_notebook_runs_and_draws(path, monkeypatch, pytestconfig, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "clear its outputs"
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            assert_links_lead_somewhere(cell.source, path.parent)

    # The kernel is another process, which pytest's filters of warnings do not reach.
    # NumPyro imports tqdm, which in a notebook asks for ipywidgets.
    filters = ["import warnings"]
    for each in [*pytestconfig.getini("filterwarnings"), "ignore:IProgress not found"]:
        action, message, category = [*each.split(":"), "", ""][:3]
        filters += [f"warnings.filterwarnings({action!r}, {message!r}, {category or 'Warning'})"]
    notebook.cells.insert(0, nbformat.v4.new_code_cell("\n".join(filters)))
    # ipykernel's own shutdown warns, and must not raise.
    notebook.cells.append(nbformat.v4.new_code_cell("warnings.simplefilter('ignore')"))
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    NotebookClient(notebook, kernel_manager_class=ThisInterpreter, timeout=600).execute()

    for cell in cells:
        pictures = sum("image/png" in output.get("data", ()) for output in cell.outputs)
        assert pictures == cell.source.count("plt.show()")


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    )
    assert {*jl.__all__, *jl.papers.__all__, *jl.plots.__all__, *jl.datasets.__all__} <= listed
