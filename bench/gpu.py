"""What a million prices ask of a GPU, and an estimate of the time that this implies.

It needs no GPU: launches are counted on the mock devices, registers by NVRTC, and the rest from
the kernels' source. docs/performance.md gives the method. Run it as `python bench/gpu.py`, with
the `test` and `mock` extras. To time a real card, run `asian-xp backends --check`.
"""

from __future__ import annotations

import importlib.util
import math
import os
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from common import target

from asian_xp_backends.cupy.kernels.source import Kernel

ROOT, CONTRACTS = Path(__file__).parents[1], 1_000_000


class Card(NamedTuple):
    """Nominal figures for NVIDIA's SXM models."""

    architecture: str
    multiprocessors: int
    hertz: float
    float64_lanes: int
    shared_bytes: int
    bytes_per_second: float


CARDS = {
    "A100": Card("sm_80", 108, 1.41e9, 32, 164 << 10, 1.555e12),
    "H100": Card("sm_90", 132, 1.98e9, 64, 228 << 10, 3.35e12),
}
# The rest are assumptions.
DIVISION = 10
INSTRUCTIONS = {"sqrt": 12, "exp": 25, "expm1": 30, "log": 40, "log1p": 45, "sinh": 45, "asinh": 80}
ARITHMETIC_CYCLES, EXCHANGE_CYCLES = 8, 40
LAUNCH_SECONDS, WAIT_SECONDS, BUS_BYTES_PER_SECOND = 20e-6, 20e-6, 10e9


class Work(NamedTuple):
    """Of one contract."""

    operations: float
    """In float64, over all the team's threads."""
    instructions: float
    """Those in float64 that the team issues, whether or not all its threads have work."""
    exchanges: float
    """Barriers, after each of which a thread waits for shared memory."""


def arithmetic(text: str) -> int:
    """Each operator is one instruction, though many pairs would fuse."""
    while (plain := re.sub(r"\[[^\[\]]*\]|\((near|far|own) \+ \d+\)", "", text)) != text:
        text = plain
    calls = re.findall(r"([a-z][a-z\d]*)\(", text)
    operators = len(re.findall(r" (?:[-+*<>]|[<>=!+]=) ", text))
    return operators + DIVISION * text.count(" / ") + sum(INSTRUCTIONS.get(f, 2) for f in calls)


def march(team: int, nodes: int, stages: int, substeps: int, centres: int) -> Work:
    """Counted from march.cu. Stages of padding, which it skips, are counted too."""
    rows, levels = math.ceil((nodes - 1) / team), int(math.log2(team))
    factor, solve = (13 + DIVISION) * rows + (6 + DIVISION) * levels, 7 * rows + 3 * levels + 1
    issued = (5 + 2 * DIVISION) * (rows + 1) + stages * (centres * factor + substeps * solve)
    exchanges = stages * (centres * (levels + 1) + substeps * (levels + 2))
    return Work(issued * team, issued, exchanges)


def work(kernel: Kernel) -> Work:
    parts, size = [], 0
    for line in kernel.source.partition("kept_size;\n")[2].splitlines():
        if loop := re.match(r"EACH\((\d+)\)", line):
            size = int(loop[1])
        elif call := re.match(r"diffuse<(\d+)>.* (\d+), (\d+), (\d+)\);", line):
            parts.append(march(kernel.team, *map(int, call.groups())))
        elif line == "sync_team();":
            parts.append(Work(0, 0, 1))
        else:
            along = re.search(r"ALONG\((\d+)\)", line)
            each = arithmetic(line) * (int(along[1]) if along else 1)
            parts.append(Work(each * size, each * math.ceil(size / kernel.team), 0))
    return Work(*map(sum, zip(*parts, strict=True)))


def resident_warps(card: Card, kernel: Kernel, registers: int) -> int:
    warps = math.ceil(kernel.team * kernel.teams / 32)
    by_registers = 4 * (16384 // (math.ceil(registers / 8) * 8 * 32)) // warps
    by_memory = card.shared_bytes // (8 * kernel.teams * kernel.shared + 1024)
    return warps * min(32, 64 // warps, by_registers, by_memory)


def seconds(card: Card, kernel: Kernel, registers: int) -> tuple[float, float]:
    """If the float64 units were never idle, and if each instruction waited for the one before."""
    _, instructions, exchanges = work(kernel)
    warps = CONTRACTS * kernel.team / 32 / card.multiprocessors
    alone = instructions * ARITHMETIC_CYCLES + exchanges * EXCHANGE_CYCLES
    busy = instructions * 32 / card.float64_lanes
    waiting = alone / resident_warps(card, kernel, registers)
    return warps * busy / card.hertz, warps * waiting / card.hertz


def count_calls(host_cupy: Any, gpu: Any) -> Any:
    """Print the counts of each warm call, and return those of a million prices."""
    found = {}
    for name, call in gpu.CALLS.items():
        call(backend="cupy")
        host_cupy.reset()
        if name in ("prices", "greeks"):
            with host_cupy.counting_only():
                call.func(*gpu.book(CONTRACTS), backend="cupy")
            found[f"a million {name}"] = host_cupy.counts()
        else:
            call(backend="cupy")
            found[name] = host_cupy.counts()
    print(f"{'A warm call':29}launches  waits")
    for name, counts in found.items():
        print(f"  {name:27}{counts.launches:8}{counts.waits:7}")
    return found["a million prices"]


def main(host_cupy: Any, gpu: Any) -> None:
    counts, kernels = count_calls(host_cupy, gpu), gpu.kernels_of(gpu.CALLS["prices"])
    assert not any(kernel.scratch for kernel in kernels)
    inputs, results = 2 * 8 * CONTRACTS, (3 * 8 + 1) * CONTRACTS
    # Each of CuPy's own kernels reads and writes at most one number a contract.
    others = (counts.launches - len(kernels)) * 16 * CONTRACTS
    moved = len(kernels) * inputs + results + others
    operations = CONTRACTS * sum(work(kernel).operations for kernel in kernels)
    print(f"{CONTRACTS:,} prices with 12 fixings, in float64. Nothing here ran on a GPU.")
    print(f"  launches                   {counts.launches}, with {counts.waits} waits")
    print(f"  bytes of global memory     {moved:,} at most")
    print(f"  floating-point operations  {operations:,}")
    solve = kernels[-1]
    print(f"  the solve's team           {solve.team} threads, {8 * solve.shared:,} shared bytes")

    for name, card in CARDS.items():
        used = [gpu.compile_for(card.architecture, kernel.source) for kernel in kernels]
        bounds = [seconds(card, k, own.registers) for k, own in zip(kernels, used, strict=True)]
        busy, waiting = map(sum, zip(*bounds, strict=True))
        memory, warps = moved / card.bytes_per_second, resident_warps(card, solve, used[-1][0])
        host = counts.launches * LAUNCH_SECONDS + counts.waits * WAIT_SECONDS
        host += inputs / BUS_BYTES_PER_SECOND
        print(f"{name}")
        print(f"  registers                  {used[-1][0]}, with {used[-1][1]} bytes spilled")
        print(f"  occupancy                  {warps} of 64 warps, {warps / 64:.0%}")
        print(f"  arithmetic                 {busy:.4f} s at the peak, {waiting:.4f} s by latency")
        print(f"  global memory              {memory:.4f} s")
        print(f"  launches, waits and upload {host:.4f} s")
        target(f"Estimate for an {name}, ms", 1e3 * (max(busy, waiting) + memory + host), 100)


if __name__ == "__main__":
    if importlib.util.find_spec("cupy") is None:
        sys.exit('This needs CuPy for the mock devices: pip install -e ".[test,mock]"')
    if importlib.util.find_spec("host_cupy") is None:
        run = str(ROOT / "tests" / "host_cupy" / "run")
        os.execv(run, [run, sys.executable, *sys.argv])
    sys.path.append(str(ROOT))
    main(*map(importlib.import_module, ("host_cupy", "tests.support.gpu")))
