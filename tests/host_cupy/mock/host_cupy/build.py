"""Compile the mock device and each kernel with g++, into a cache that processes can share."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
FLAGS = ["-std=c++17", "-fPIC", "-pipe", "-fno-strict-aliasing", "-ffp-contract=off"]
KERNEL_FLAGS = [*FLAGS, "-O1", "-w", "-fwrapv", "-fwhole-program", "-fno-exceptions", "-fno-rtti"]
# Not the stacks, which fibers switch.
SANITIZER = ["-fsanitize=address", "--param=asan-stack=0", "--param=asan-globals=0"]
CUPY_HEADERS = ["complex.cuh", "carray.cuh", "atomics.cuh", "math_constants.h"]


class Kernel(NamedTuple):
    name: str
    path: Path
    runs: ctypes.c_int64


class BuildError(RuntimeError):
    pass


kernels = {}
"""Each `Kernel` that this process has loaded, by path."""
requested = set()
"""The paths of those that CuPy asked for since the counters were reset."""


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def _folder():
    """Changes with the compiler and with the headers here."""
    version = subprocess.check_output(["g++", "--version"])
    sources = [(HERE / name).read_bytes() for name in ("kernel.h", "prelude.h")]
    return Path(os.environ["HOST_CUPY_CACHE"], _digest(version, sources, KERNEL_FLAGS)).absolute()


def _make(target, text, flags=None):
    """Write `text` to `target`, through g++ if there are flags, unless it is there already."""
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            draft = Path(folder, "draft")
            if flags is None:
                draft.write_text(text)
            else:
                command = ["g++", *flags, "-o", draft]
                done = subprocess.run(command, input=text, text=True, capture_output=True)
                if done.returncode:
                    raise BuildError(done.stderr)
            draft.replace(target)
    return target


@functools.cache
def device():
    """The mock. It bears the driver's name, so CuPy finds it loaded when it asks for that."""
    source = (HERE / "device.cpp").read_text()
    flags = [*FLAGS, "-O2", "-fcf-protection=none", f"-I{HERE}", "-shared"]
    flags += ["-Wl,-soname,libcuda.so.1", "-xc++", "-", "-ldl"]
    return ctypes.CDLL(str(_make(_folder() / f"device-{_digest(source)}.so", source, flags)))


def variable(name):
    return ctypes.c_int.in_dll(device(), name)


@functools.cache
def _prelude(with_cupy_headers):
    """Flags that put a precompiled prelude ahead of a kernel."""
    import cupy

    root = Path(cupy.__file__).parent / "_core" / "include"
    folder = _folder() / _digest(cupy.__version__, with_cupy_headers)
    flags = [*KERNEL_FLAGS, f"-I{HERE}", f"-I{root}", f"-I{root / 'cupy/_cccl/thrust'}"]
    flags += [f"-I{root / 'cupy/_cccl/libcudacxx'}"]
    names = ["prelude.h", *(f"cupy/{name}" for name in CUPY_HEADERS if with_cupy_headers)]
    header = _make(folder / "first.h", "".join(f"#include <{name}>\n" for name in names))
    _make(folder / "first.h.gch", "", [*flags, "-xc++-header", header])
    return folder, [*flags, "-include", header]


def kernel(source, name, options):
    """Build a library that runs the one kernel `name` of this CUDA source."""
    includes = "".join(f"#include <cupy/{header}>\n" for header in CUPY_HEADERS)
    folder, flags = _prelude(source.startswith(includes))
    checked = os.environ.get("HOST_CUPY_SANITIZE") and "cupy/" not in source  # raw kernels alone
    source = source.removeprefix(includes)
    source = re.sub(
        r"extern\s+__shared__\s+([^;]+?)\s*(\w+)\[\];", r"DYNAMIC_SHARED(\2, \1);", source
    )
    cooperative = bool(re.search(r"\b__(sync|shfl|ballot|any_sync|all_sync)", source))
    source += f"\nEXPORT_KERNEL({int(cooperative)}, {name})\n"
    macros = [option for option in options if option.startswith(("-D", "-U"))]
    macros += SANITIZER if checked else []
    paths = [option for option in options if option.startswith("-I")]
    flags = [*flags, *macros, *paths, "-shared", "-nostdlib", "-xc++", "-", "-lm", "-lc", "-lgcc"]
    path = _make(folder / f"{_digest(source, macros)}.so", source, flags)
    if path not in kernels:
        runs = ctypes.c_int64.in_dll(ctypes.CDLL(str(path)), "mock_runs")
        kernels[path] = Kernel(name, path, runs)
    requested.add(path)
    return path
