"""`asian-xp backends`."""

import argparse

import asian_xp_backends

from ..cluster import load_in_float64
from ..contracts import FixedStrikeAsian
from ..models import BlackScholes
from ..pricing import price
from ._self_test import self_test

SUMMARY = "say which back ends work here, and why not"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check",
        nargs="?",
        const="cupy",
        choices=("cupy", "jax"),
        help="compare every method on the GPU with NumPy, time both, and print a report. "
        "It checks CuPy, unless you name jax",
    )


def run(args: argparse.Namespace) -> int:
    if args.check:
        return self_test(load_in_float64(args.check))
    option = FixedStrikeAsian(strike=100.0, expiry=1.0)
    model = BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    for name in asian_xp_backends.NAMES:
        try:
            backend = load_in_float64(name)
            price(option, model, backend=backend)
            report = f"works        {backend.describe()}"
        except Exception as error:  # whatever the cause, it is what was asked for
            report = f"unavailable  {' '.join(str(error).split())}"
        print(f"{name:6} {report}", flush=True)
    return 0
