"""JAX beside NumPy, first calls, and NumPy beside QuantLib. Run: python bench/programs.py"""

from __future__ import annotations

import argparse
import csv
import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import SPOT, back_ends, book, on_device, seconds, take_turns, target, terms

import asian_xp as ax

Timers = dict[str, Callable[[], float]]


def two_moments(option: Any, model: Any) -> Any:
    """Turnbull and Wakeman's formula, as a JAX user would write it."""
    import jax.numpy as jnp
    from jax.scipy.special import ndtr

    times, rate, vol = option.averaging.times, model.rate[:, None], model.vol[:, None]
    forwards = model.spot * jnp.exp(rate * times) / times.shape[1]
    later = jnp.cumsum(forwards[:, ::-1], axis=1)[:, ::-1]
    mean = later[:, 0]
    square = jnp.sum(forwards * (2 * later - forwards) * jnp.exp(vol * vol * times), axis=1)
    width = jnp.sqrt(jnp.log(square / mean**2))
    d = jnp.log(mean / option.strike) / width + width / 2
    return jnp.exp(-model.rate * option.expiry) * (mean * ndtr(d) - option.strike * ndtr(d - width))


def gradient(value: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """In all the model's fields."""
    import jax

    compiled = jax.jit(jax.grad(lambda *trade: value(*trade).sum(), 1))
    return lambda *trade: jax.block_until_ready(compiled(*trade))


def exact(option: Any, model: Any) -> Any:
    return ax.price(option, model).value


def first_calls(name: str) -> list[float]:
    """Seconds, in a process that has priced nothing yet."""
    if name == "PDE2D on NumPy":
        return [seconds(functools.partial(ax.price, *book(4, 12), ax.PDE2D()))]
    import jax

    jax.config.update("jax_enable_x64", True)
    trades = [jax.device_put(book(size, 12)) for size in (4, 5)]
    if name == "PDE2D on JAX":
        return [seconds(lambda: jax.block_until_ready(jax.jit(ax.price)(*trades[0], ax.PDE2D())))]
    run = gradient(exact if name == "gradient" else two_moments)
    return [seconds(functools.partial(run, *trade)) for trade in trades]


def in_new_processes(rounds: int) -> dict[str, Any]:
    names = "gradient", "formula", "PDE2D on JAX", "PDE2D on NumPy"
    laps: dict[str, list[Any]] = {name: [] for name in names}
    for _ in range(1 + rounds):  # the first warms the caches on disk
        for name in names:
            said = subprocess.check_output([sys.executable, __file__, "--first", name])
            laps[name].append(np.array(said.split(), float))
    found = {name: np.min(laps[name][1:], axis=0) for name in names}
    print("\nfirst calls, s:", ", ".join(f"{name} {t.round(2)}" for name, t in found.items()))
    return found


def write_mixed_book(path: Path, size: int) -> None:
    """Both strike types, calls and puts, 2 to 250 fixings or none, seasoned or starting later."""
    rng, columns = np.random.default_rng(1), terms(size)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            [*columns, "type", "strike_type", "spot", "fixings", "start", "past_average"]
        )
        for strike, expiry, rate, vol in zip(*columns.values(), strict=True):
            fixed, start = rng.random() < 0.7, expiry * rng.choice([0, 0, -0.6, 0.3])
            fixings = rng.choice(["", "", "", "2", "4", "12", "21", "52", "250", "listed"])
            if fixings == "listed":
                fixings = " ".join(map(str, np.sort(rng.uniform(0, expiry, rng.integers(3, 10)))))
                start = 0
            kind = rng.choice(["call", "put"]), "fixed" if fixed else "floating"
            schedule = fixings, start or "", 97 if start < 0 else ""
            writer.writerow([strike if fixed else "", expiry, rate, vol, *kind, SPOT, *schedule])


def timed(label: str, unit: float, timers: Timers, rounds: int) -> dict[str, float]:
    for timer in timers.values():
        timer()
    times = take_turns(timers, rounds, np.min)
    print(f"{label}:", ", ".join(f"{name} {time * unit:,.2f}" for name, time in times.items()))
    return times


def command(rounds: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_mixed_book(path := Path(folder, "book.csv"), 300)
        words = sys.executable, "-m", "asian_xp", "price", path, "--backend"
        run = functools.partial(subprocess.run, check=True, capture_output=True)
        timers: Timers = {
            name: functools.partial(seconds, functools.partial(run, [*words, name]))
            for name in ("numpy", "jax")
        }
        return timed("the command on 300 mixed rows, s", 1, timers, rounds)


def warm(label: str, size: int, fixings: int, method: Any, rounds: int) -> dict[str, float]:
    import jax

    trade = book(size, fixings)
    moved, jitted, slopes = on_device("jax", *trade), jax.jit(ax.price), gradient(exact)
    jobs = {
        "numpy": lambda: ax.price(*trade, method),
        "jax": lambda: jax.block_until_ready(jitted(*moved, method)),
    } | ({} if method else {"gradient": lambda: slopes(*moved)})
    timers: Timers = {name: functools.partial(seconds, job) for name, job in jobs.items()}
    return timed(f"{label}, us each", 1e6 / size, timers, rounds)


def beside_quantlib(size: int, fixings: int, rounds: int) -> dict[str, float]:
    import peers

    trade = book(size, fixings)

    def peer() -> float:
        rows = zip(*terms(1000).values(), strict=True)
        return peers.timed([peers.asian_call("Turnbull-Wakeman", fixings, SPOT, *r) for r in rows])[
            1
        ]

    def one() -> None:
        averaging = ax.Discrete.evenly(fixings, 1.0)
        option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=averaging)
        ax.price(option, ax.BlackScholes(spot=SPOT, rate=0.05, vol=0.3))

    timers: Timers = {
        "book": lambda: seconds(lambda: ax.price(*trade)) / size,
        "one contract": lambda: seconds(lambda: [one() for _ in range(200)]) / 200,
        "Turnbull-Wakeman": peer,
    }
    return timed(f"{fixings} fixings on NumPy, us each", 1e6, timers, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--first", help=argparse.SUPPRESS)
    size, rounds, first = vars(parser.parse_args()).values()
    if first:
        print(*first_calls(first))
        return
    back_ends()
    new, files = in_new_processes(3), command(3)
    prices = {
        n: warm(f"{n} fixings" if n else "continuous", size, n, None, rounds) for n in (12, 52, 0)
    }
    others = {
        "Monte Carlo": warm("Monte Carlo, 52 fixings", 4, 52, ax.MonteCarlo(), rounds),
        "PDE2D": warm("PDE2D, 12 fixings", 256, 12, ax.PDE2D(), rounds),
    }
    books = {n: beside_quantlib(size, n, 3 * rounds) for n in (12, 52)}

    print("\ntargets")
    target("first gradient / two-moment formula's", new["gradient"][0] / new["formula"][0], 10)
    target("the same at a new batch size", new["gradient"][1] / new["formula"][1], 3)
    for n, times in prices.items():
        label = f"{n} fixings" if n else "continuous"
        target(f"JAX price / NumPy price, {label}", times["jax"] / times["numpy"], 1.3)
        target(f"JAX gradient / NumPy price, {label}", times["gradient"] / times["numpy"], 4)
    target("the command on JAX / on NumPy", files["jax"] / files["numpy"], 3)
    for name, times in others.items():
        target(f"{name} on JAX / on NumPy", times["jax"] / times["numpy"], 1.5)
    target("first PDE2D on JAX / on NumPy", new["PDE2D on JAX"][0] / new["PDE2D on NumPy"][0], 3)
    target(
        "one contract / Turnbull-Wakeman",
        books[12]["one contract"] / books[12]["Turnbull-Wakeman"],
        25,
    )
    for n, bound in (12, 0.5), (52, 0.25):
        ratio = books[n]["book"] / books[n]["Turnbull-Wakeman"]
        target(f"NumPy book / Turnbull-Wakeman, {n} fixings", ratio, bound)


if __name__ == "__main__":
    main()
