"""Install outside the checkout, and price the example book. Dependencies are the tests' own."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.xdist_group("install")


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *arguments], text=True, **options)


def wheel(folder):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    names = zipfile.ZipFile(path).namelist()
    cuda = {p.relative_to(ROOT / "backends").as_posix() for p in (ROOT / "backends").rglob("*.cu")}
    assert set() < cuda <= set(names)
    assert not any(name.startswith(("backends", "tests")) for name in names)
    return path


def git_url(folder):
    if not shutil.which("git"):
        pytest.skip("needs git")
    copy = folder / "repository"
    for name in ("asian_xp", "backends"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        subprocess.check_output(["git", "-C", copy, *identity, *command])
    return f"git+{copy.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_installed_command(tmp_path, source):
    target = tmp_path / "site"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    python("-m", "pip", "install", *options, source(tmp_path))
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(target)}}
    where = python("-c", "import asian_xp_backends as b; print(b.__file__)", **outside)
    assert where.startswith(str(target))
    output = python(target / "bin" / "asian-xp", "price", ROOT / "examples/book.csv", **outside)
    assert output.count(",ok\n") == 7
    assert list(target.glob("asian_xp_backends/numpy/kernels/__pycache__/*.nbi")), (
        "the kernel is cached on disk"
    )
