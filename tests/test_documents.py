import dataclasses
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

import asian_xp as ax
from asian_xp._batches import as_batch
from asian_xp._dispatch import METHODS, choose_method
from tests.support import affine, two_state

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.mark.notebook
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_notebooks_run_and_are_stored_with_their_plots(name):
    def plots():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    stored = plots()
    nbclient.NotebookClient(notebook, timeout=400).execute()
    assert plots() == stored > 0


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


# The examples of architecture.md add to the library, so they have a test of their own.
PAGES = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "architecture.md"})]


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_examples_print_what_they_say(page, capsys, monkeypatch):
    """A page's examples share a namespace. Each `print` has its output in a comment beside it."""
    monkeypatch.chdir(ROOT)
    namespace = {}
    for code in python_blocks(page):
        exec(code, namespace)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*?  # (.*)", code)


def test_the_api_page_indexes_and_shows_every_public_name():
    names = [name for name in ax.__all__ if name != "classic"]
    names += [f"classic.{name}" for name in ax.classic.__all__]
    text = (DOCS / "api.md").read_text("utf-8")
    indexed = re.findall(r"^\| \[`(\S+)`\]\(#asian_xp\.\1\) \|", text, re.MULTILINE)
    assert sorted(indexed) == sorted(names)
    assert re.findall(r"^::: asian_xp\.(\S+)", text, re.MULTILINE) == indexed


def test_the_table_of_methods_is_true():
    flat, monthly = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3), ax.Discrete.evenly(12, 1.0)
    fixed, floating = (
        ax.FixedStrikeAsian(strike=100.0, expiry=1.0),
        ax.FloatingStrikeAsian(expiry=1),
    )
    replace = dataclasses.replace
    examples = {
        "Fixed strike": (fixed, flat),
        "Floating strike": (floating, flat),
        "Geometric": (replace(fixed, averaging=ax.Continuous(geometric=True)), flat),
        "Basket": (
            ax.Basket(weights=[1, -1], strike=0.0, expiry=1.0),
            ax.MultiBlackScholes(spot=[100, 96], rate=0.05, vol=0.3, correlation=0.5),
        ),
        "Legs, one factor": (
            ax.MultiLegAsian(legs=[ax.Leg(averaging=monthly)], strike=0, expiry=1),
            flat,
        ),
        "Strips, many factors": (fixed, ax.Futures(times=[1], prices=[70], vols=0.3, rate=0.05)),
        "Normal prices": (fixed, ax.Bachelier(forward=-1.0, rate=0.05, vol=3.0)),
        "Traded account": (ax.TradedAccount(expiry=1.0), flat),
    }
    curve = ax.ZeroCurve(times=[1.0], rates=[0.05])

    def takes(method, contract, model):
        return method._refusal(as_batch(contract, model, None).trade) is None

    expected = []
    for method in METHODS.values():
        if isinstance(method, ax.ADI | ax.Convolution | ax.Fourier):
            continue
        cells = {name: takes(method, *trade) for name, trade in examples.items()}
        contract, model = next(trade for name, trade in examples.items() if cells[name])
        geometric = getattr(contract.averaging, "geometric", False)
        cells["Discrete"] = not isinstance(contract, ax.TradedAccount) and takes(
            method, replace(contract, averaging=replace(monthly, geometric=geometric)), model
        )
        cells["Curves"] = takes(method, contract, replace(model, rate=curve))
        asian = isinstance(contract, ax.FixedStrikeAsian | ax.FloatingStrikeAsian)
        cells["Local vol, barriers"] = asian and takes(
            method, replace(contract, barrier=ax.Barrier(level=120.0, up=True)), two_state.SKEWED
        )
        cells["Early exercise"] = asian and takes(
            method, replace(contract, exercise=ax.American()), model
        )
        marks = ["yes" if cell else "" for cell in cells.values()]
        expected.append([f"`{type(method).__name__}`", *marks, "all"])
    text = (ROOT / "docs" / "methods.md").read_text()
    header, _, *rows = re.search(r"(\|.*\n)+", text)[0].splitlines()
    assert re.findall(r"\| (.*?) ?(?=\|)", header) == ["Method", *cells, "Back ends"]
    assert [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows] == expected


def test_the_table_of_defaults_under_heston_and_levy_is_true():
    barrier = dataclasses.replace(affine.MONTHLY, barrier=ax.Barrier(level=120.0, up=True))
    trades = [(affine.MONTHLY, affine.MODELS[name]) for name in ("bates", "kou")]
    trades += [(affine.CONTRACTS["one fixing"], affine.HESTON), (barrier, affine.HESTON)]
    chosen = [choose_method(None, as_batch(*trade, None).trade) for trade in trades]
    text = (DOCS / "heston-and-jumps.md").read_text("utf-8")
    rows = re.findall(r"^\|.*\| \[`(\w+)`\]\(#\w+\) \| ([\w-]+)", text, re.MULTILINE)
    assert [(name, None if aim == "None" else float(aim)) for name, aim in rows] == [
        (type(method).__name__, method.tolerance) for method in chosen
    ]
