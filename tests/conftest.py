import csv
import functools
import importlib.metadata
import inspect
import io
import os
import shlex
import time
from pathlib import Path

# Tests spend their time compiling, not running, so trade the second for the first.
# XLA aborts on a flag that it does not know, and later releases have dropped the second.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    + " --xla_cpu_use_fusion_emitters=false"
    * importlib.metadata.version("jaxlib").startswith("0.10."),
)

import jax
import pytest
from hypothesis import settings

import asian_xp as ax
from asian_xp import cli
from tests.support import engines

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

_make = functools.cache(engines.make)


def _case(name):
    # Tests on one back end go to one worker, and so share its compilations. CuPy's are on disk.
    mark = pytest.mark.cupy if name == "cupy" else pytest.mark.xdist_group(name)
    return pytest.param(name, marks=mark)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cupy") and not engines.has_gpu():
        pytest.skip("needs CuPy, with a GPU or under tests/host_cupy/run")


@pytest.fixture(scope="session", params=[_case(name) for name in engines.NAMES])
def engine(request):
    """Each way of running a solver."""
    return _make(request.param)


@pytest.fixture(autouse=True)
def room_to_compile():
    """XLA maps memory for each kernel, and aborts at Linux's limit of 65,530 maps."""
    start, maps = time.monotonic(), Path("/proc/self/maps")
    yield
    if time.monotonic() - start > 1 and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()


@pytest.fixture
def one_grid(monkeypatch):
    """Under `jit`, a refinement that is never needed doubles the time to compile."""
    monkeypatch.setattr(ax.PDE2D, "_refinements", lambda *_: (4,))


@pytest.fixture
def command(capsys):
    """Runs `asian-xp`, and gives its exit status, its rows and what it said."""

    def command(*words):
        status = cli.main(list(map(str, words)))
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out, newline=""))), err

    return command


@pytest.fixture
def among(command, tmp_path, monkeypatch):
    """Runs a line of `asian-xp` in a new folder, where each keyword is the text of a CSV file."""
    monkeypatch.chdir(tmp_path)

    def among(line, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(inspect.cleandoc(text) + "\n", "utf-8")
        return command(*shlex.split(line))

    return among
