"""What docs/architecture.md says of the source. `lint-imports` checks the order of imports."""

import enum
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import asian_xp as ax
from asian_xp._batches import Trade

ROOT = Path(__file__).parents[1]
BACKENDS = ROOT / "backends" / "asian_xp_backends"
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
(EXAMPLE,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_no_folder_is_crowded_and_each_says_what_it_is_for():
    for start in (*(ROOT / "asian_xp").rglob("__init__.py"), *BACKENDS.rglob("__init__.py")):
        assert len(list(start.parent.glob("*.py"))) <= 15, start.parent
        assert start.read_text("utf-8").startswith('"""'), start


@pytest.mark.parametrize("name", ["portable", "numpy", "jax", "cupy"])
def test_each_back_end_has_a_file_for_each_job(name):
    jobs = re.findall(r"^\| `(\w+\.py)` \|", PAGE, re.MULTILINE)
    assert {p.name for p in (BACKENDS / name).glob("*.py")} == {*jobs, "backend.py", "__init__.py"}


@pytest.fixture(scope="module")
def intrinsic():
    names = {"__name__": "asian_xp.analytic.moments", "__package__": "asian_xp.analytic"}
    exec(EXAMPLE, names)
    return names["Intrinsic"]()


def test_the_example_method_runs_on_every_back_end(engine, intrinsic):
    option = ax.FixedStrikeAsian(strike=[90, 110, 120], expiry=1.0, call=[1, 1, 0])
    value, _ = engine.price(option, ax.BlackScholes(spot=100.0, rate=0.1, vol=0.3), intrinsic)
    forward = 100 * np.expm1(0.1) / 0.1
    assert value == pytest.approx(np.exp(-0.1) * np.array([forward - 90, 0, 120 - forward]))


def test_one_file_and_one_line_give_the_example_method_to_the_command(tmp_path):
    copy = shutil.copytree(ROOT / "asian_xp", tmp_path / "asian_xp")
    (copy / "analytic" / "intrinsic.py").write_text(EXAMPLE)
    with (copy / "methods.py").open("a") as methods:
        methods.write(re.search(r"```text\n(from .*\n)```", PAGE)[1])
    (tmp_path / "book.csv").write_text("type,strike,spot,rate,vol,expiry\ncall,90,100,0,30%,1\n")
    command = [sys.executable, "-m", "asian_xp", "price", "book.csv", "--method", "intrinsic"]
    header, row = subprocess.check_output([*command, "--greeks"], cwd=tmp_path, text=True).split()
    found = dict(zip(header.split(","), row.split(","), strict=True))
    assert (float(found["price"]), float(found["delta"])) == pytest.approx((10, 1))


def test_a_new_feature_is_refused_by_every_method(monkeypatch):
    jumps = enum.Enum("Feature", {"JUMPS": "jumps"}).JUMPS
    monkeypatch.setattr(Trade, "features", lambda _: [jumps])
    model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    with pytest.raises(ax.InputError, match=r"does not price jumps\. Nor can any other method"):
        ax.price(ax.FixedStrikeAsian(strike=[90.0, 100.0], expiry=1.0), model)
    with pytest.raises(ax.InputError, match="simulate gives exact lognormal paths"):
        ax.simulate(model, [1.0], paths=4)
