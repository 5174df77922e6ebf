"""Monte Carlo against QuantLib and FinancePy: `python bench/monte_carlo.py [FINANCEPY_PYTHON]`."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import peers
from common import back_ends, on_device, seconds, take_turns, target, wait

import asian_xp as ax

FIXINGS, RATE, VOL = 52, 0.05, 0.3
OPTION = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(FIXINGS, 1.0))
MODEL = ax.BlackScholes(spot=100.0, rate=RATE, vol=VOL)


def ours(method: Any, trade: Any = (OPTION, MODEL), backend: str = "numpy") -> tuple[Any, Any]:
    """A timer, and the result."""
    moved = on_device(backend, *trade)
    result = ax.price(*moved, method, backend=backend)
    return lambda: seconds(lambda: wait(ax.price(*moved, method, backend=backend).value)), result


def quantlib(paths: int, control: bool) -> Any:
    engine = peers.asian_simulation(paths, control)
    return peers.asian_call(engine, FIXINGS, 100.0, 100.0, 1.0, RATE, VOL)


def plain(backends: list[str], financepy: str | None) -> None:
    paths = dict.fromkeys(backends, 1 << 22) | {"QuantLib": 20_000}
    timers = {n: ours(ax.MonteCarlo(paths=paths[n], control=None), backend=n)[0] for n in backends}
    timers["QuantLib"] = lambda: peers.timed([quantlib(paths["QuantLib"], False)])[1]
    if financepy:
        command = [financepy, str(Path(__file__).with_name("financepy_peer.py"))]
        peer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

        def ask() -> float:
            print(file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        ask()  # compiles
        timers["FinancePy"] = ask
    times = take_turns(timers, 5)
    times |= {name: times[name] * 1e9 / (count * FIXINGS) for name, count in paths.items()}
    print("\nns per path-step, no control:", *(f"{n} {t:.1f}," for n, t in times.items()))
    target("QuantLib / NumPy", times["QuantLib"] / times["numpy"], 50, at_most=False)
    if financepy:
        peer.communicate()
        target("FinancePy / NumPy", times["FinancePy"] / times["numpy"], 10, at_most=False)


def efficiency() -> None:
    methods = {
        "default": ax.MonteCarlo(),
        "sobol=False": ax.MonteCarlo(sobol=False),
        "antithetic=True": ax.MonteCarlo(antithetic=True),
        "control=None, sobol=True": ax.MonteCarlo(control=None, sobol=True),
        'control="geometric"': ax.MonteCarlo(control="geometric"),
        "control=None, antithetic=True": ax.MonteCarlo(control=None, antithetic=True),
        "control=None": ax.MonteCarlo(control=None),
    }
    runs = {name: ours(method) for name, method in methods.items()}
    timers = {name: timer for name, (timer, _) in runs.items()}
    errors = {name: float(result.error) for name, (_, result) in runs.items()}
    timers["QuantLib"] = lambda: peers.timed([quantlib(65_536, True)])[1]
    errors["QuantLib"] = quantlib(65_536, True).errorEstimate()
    times = take_turns(timers, 5)
    cost = {name: errors[name] ** 2 * times[name] for name in times}
    print("\n65,536 paths: ms, standard error, and QuantLib's variance times time over this one's")
    for name, time in times.items():
        print(
            f"  {name:32}{1e3 * time:8.1f}{errors[name]:10.1e}{cost['QuantLib'] / cost[name]:14.3g}"
        )
    target(
        "variance times time, QuantLib / default", cost["QuantLib"] / cost["default"], 5000, False
    )
    risk = min(seconds(lambda: ax.greeks(OPTION, MODEL, methods["default"])) for _ in range(3))
    print(f"  greeks, in prices: {risk / times['default']:.0f}")


def baskets(assets: int) -> None:
    vols, correlation = np.linspace(0.2, 0.4, assets), 0.5 + 0.5 * np.eye(assets)
    option = ax.Basket(weights=np.full(assets, 1 / assets), strike=100.0, expiry=1.0)
    model = ax.MultiBlackScholes(spot=[100] * assets, rate=RATE, vol=vols, correlation=correlation)
    truth = ax.price(option, model, ax.MonteCarlo(paths=1 << 24, seed=1))
    timer, result = ours(ax.MonteCarlo(), (option, model))
    timers, values = {"asian_xp": timer}, {"asian_xp": result.value}
    errors = {"asian_xp": result.error}
    for engine in ("pseudorandom", "lowdiscrepancy", "Choi"):

        def build(engine: str = engine) -> Any:
            return peers.basket_call(engine, vols, correlation, RATE, 65_536)

        timers[engine], values[engine] = lambda b=build: peers.timed([b()])[1], build().NPV()
        errors[engine] = build().errorEstimate() if engine == "pseudorandom" else np.nan
    print(f"\n{assets} assets, {truth.value:.6f} +/- {truth.error:.0e}: ms, error, standard error")
    for name, time in take_turns(timers, 3).items():
        print(
            f"  {name:16}{1e3 * time:10.1f}{values[name] - truth.value:10.1e}{errors[name]:10.1e}"
        )


def memory() -> None:
    program = """
import sys, asian_xp as ax
option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(52, 1.0))
model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
ax.price(option, model, ax.MonteCarlo(paths=float(sys.argv[1])))
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""
    few, many = (
        int(subprocess.check_output([sys.executable, "-c", program, n])) for n in ("1e5", "1e8")
    )
    print(f"\npeak memory: {few / 1024:.0f} MB for 1e5 paths, {many / 1024:.0f} MB for 1e8")
    target("1e8 / 1e5", many / few, 1.05)


if __name__ == "__main__":
    plain(back_ends(), sys.argv[1] if sys.argv[1:] else None)
    efficiency()
    baskets(4)
    baskets(50)
    memory()
