import re
from pathlib import Path

import nbclient
import nbformat
import pytest

import asian_xp as ax

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", ["baskets", "hedging_study", "quick_start"])
def test_notebooks_run_and_are_stored_with_their_plots(name):
    def plots():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    stored = plots()
    nbclient.NotebookClient(notebook, timeout=400).execute()
    assert plots() == stored > 0


def test_the_readme_example_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print.*  # (.*)", code)


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ax.__all__ if f"`{name}" not in text] == []
