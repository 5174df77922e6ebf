import pytest


@pytest.fixture
def mock():
    return pytest.importorskip("host_cupy", reason="needs tests/host_cupy/run")


@pytest.fixture
def cupy():
    return pytest.importorskip("cupy")
