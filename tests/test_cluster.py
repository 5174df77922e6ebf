import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import asian_xp as ax
from asian_xp.book.valuation import whole_book
from asian_xp.cluster import worker_environments

pytestmark = pytest.mark.xdist_group("cluster")
OPTION = ax.FixedStrikeAsian(strike=[90, 110], expiry=1.0, averaging=ax.Discrete.evenly(12, 1.0))
MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)


@pytest.fixture(scope="module")
def cluster():
    with ax.Cluster(workers=2) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def book():
    random = np.random.default_rng(0)
    strike, fixings = random.uniform(80, 120, 16_000), random.choice([0, 4, 21], 16_000)
    columns = {"type": "call", "spot": 100, "rate": 0.03, "vol": 0.3, "expiry": 1, "strike": strike}
    return pd.DataFrame(columns | {"fixings": np.where(fixings, fixings, np.nan)})


def test_it_listens_on_loopback_only(cluster):
    addresses = [cluster.client.scheduler.address, *cluster.client.nthreads()]
    assert [address.split(":")[1] for address in addresses] == ["//127.0.0.1"] * 3


def test_the_command_on_a_given_scheduler(cluster, book, command, tmp_path):
    book.assign(vol=np.where(book.index == 9000, -1, 0.3)).to_csv(tmp_path / "book.csv")
    alone = command("price", tmp_path / "book.csv")
    assert "line 9002: vol is -1" in alone[2]
    address = cluster.client.scheduler.address
    assert command("price", tmp_path / "book.csv", "--scheduler", address) == alone


@pytest.mark.parametrize("settings", [{}, {"sobol": False, "control": None}])
def test_one_simulation_is_shared_out(cluster, settings):
    method = ax.MonteCarlo(paths=700_000, seed=3, antithetic=False, **settings)
    before = sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    shared = ax.price(OPTION, MODEL, method, backend=cluster.backend())
    after = sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    alone = ax.price(OPTION, MODEL, method)
    assert after > before + 1
    assert shared.value == pytest.approx(alone.value, abs=1e-11)
    assert shared.error == pytest.approx(alone.error, rel=1e-5)


def test_a_jax_key_is_a_seed(cluster, book):
    keyed, plain = (ax.MonteCarlo(paths=700_000, seed=seed) for seed in (jax.random.key(3), 3))
    shared = ax.price(OPTION, MODEL, keyed, backend=cluster.backend())
    assert shared.value == pytest.approx(ax.price(OPTION, MODEL, plain).value, abs=1e-11)
    rows = book.dropna()[:1]
    priced = ax.price_book(rows, method=keyed, cluster=cluster)
    assert priced["price"].item() == pytest.approx(
        ax.price_book(rows, method=plain)["price"].item(), abs=1e-11
    )


def test_a_worker_killed_mid_run_changes_nothing(cluster, book, monkeypatch):
    alone, victims = ax.price_book(book), list(cluster.client.run(os.getpid).values())[:1]
    merge = whole_book.merge

    def kill_after_the_first_part(*arguments):
        while victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
        merge(*arguments)

    monkeypatch.setattr(whole_book, "merge", kill_after_the_first_part)
    assert ax.price_book(book, cluster=cluster).equals(alone)
    assert not victims


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_each_gpu_gets_a_worker(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: a\nGPU 1: b\nGPU 2: c'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert [env["CUDA_VISIBLE_DEVICES"] for env in worker_environments(None)] == ["0", "1", "2"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in worker_environments(None)] == ["2"]


def test_without_dask(monkeypatch):
    heavy = "{'distributed', 'pandas', 'pyarrow', 'openpyxl', 'holidays'}"
    code = f"import sys, asian_xp.cli; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ax.BackendUnavailableError, match="'dask' extra"):
        ax.Cluster()
