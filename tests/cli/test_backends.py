import subprocess
import sys

import pytest

import asian_xp_backends
from asian_xp import cli
from asian_xp._dispatch import METHODS
from asian_xp.cli import _self_test
from tests.support import engines


def test_back_ends_report():
    report = subprocess.check_output([sys.executable, "-m", "asian_xp", "backends"], text=True)
    numpy, jax, cupy = (line.split() for line in report.splitlines())
    assert (numpy[:2], jax[:2], jax[-1]) == (["numpy", "works"], ["jax", "works"], "float64")
    assert cupy[1] == "works" or {"GPU", "extra,"} & set(cupy)


@pytest.mark.cupy
def test_the_check_covers_every_method(capsys):
    status, report = cli.main(["backends", "--check"]), capsys.readouterr().out
    assert status == 0, report
    passed = {line.split()[0].strip(",") for line in report.splitlines() if line.endswith("  ok")}
    assert passed == {*METHODS, "simulate"}
    assert "CuPy" in report


def test_the_check_reports_wrong_numbers_and_errors_and_goes_on(capsys, monkeypatch):
    def broken(backend):
        raise RuntimeError("an illegal\naddress")

    def off_by(gap):
        return lambda backend: backend.asarray(1 + gap * (backend.name == "jax"))

    calls = {"broken": broken, "off": off_by(1e-6), "right": off_by(1e-12)}
    calls["nan"] = lambda backend: backend.asarray(float("nan" if backend.name == "jax" else 1))
    monkeypatch.setattr(
        _self_test, "_cases", lambda: [_self_test._Case(n, 1, calls[n]) for n in calls]
    )
    assert _self_test.self_test(asian_xp_backends.load("jax")) == 1
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert lines["broken"].endswith("FAILED: RuntimeError: an illegal address")
    assert [lines[name].split()[-1] for name in ("off", "nan", "right")] == ["WRONG", "WRONG", "ok"]
    assert lines["3"].startswith("3 of 4 cases FAILED")


@pytest.mark.skipif(engines.has_gpu(), reason="a GPU is present")
def test_the_check_with_no_gpu_says_why(command):
    status, _, said = command("backends", "--check")
    assert (status, "the cupy back end" in said) == (2, True)


def test_the_checks_book_grows_while_it_is_quick(capsys, monkeypatch):
    monkeypatch.setattr(_self_test, "_cases", lambda: [_self_test._book("pde", 1000)])
    monkeypatch.setattr(_self_test, "_LARGEST_BOOK", 10_000)
    monkeypatch.setattr(_self_test, "_QUICK", (1e9, 1e9))
    assert _self_test.self_test(asian_xp_backends.load("numpy")) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.endswith(" ok")]
    assert [row[1] for row in rows] == ["1,000", "10,000"]
