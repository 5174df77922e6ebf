"""How often the error bar covers the truth under Heston and Levy, on 500 contracts a family.

    python bench/heston_error_bars.py           # against the prices in tests/data/affine.csv
    python bench/heston_error_bars.py --remake  # work those out again first, in a few minutes

A true price is the default method's at a far tighter tolerance, which widens the grids as well as
refining them. Where two fixings share one date, it is the Fourier price of a single fixing.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import asian_xp as ax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import affine


def true_prices(family):
    for sort, contract, model in affine.random_batches(family):
        if sort == "one date":
            contract = replace(contract, averaging=ax.Discrete(times=contract.expiry[:, None]))
        method = (
            ax.ADI(tolerance=2e-7)
            if isinstance(model, ax.Heston)
            else ax.Convolution(tolerance=1e-8)
        )
        if contract.averaging.geometric or np.shape(getattr(contract.averaging, "times", ()))[
            1:
        ] == (1,):
            method = ax.Fourier(tolerance=1e-11)
        result = ax.price(contract, model, method)
        yield result.value, result.error


def remake():
    columns = [np.concatenate(list(true_prices(family)), axis=1) for family in affine.MODELS]
    for family, (_, errors) in zip(affine.MODELS, columns, strict=True):
        print(f"{family}: the truths' own worst error bar is {errors.max() / 100:.0e} of spot")
    table, header = np.transpose([values for values, _ in columns]), ",".join(affine.MODELS)
    np.savetxt(affine.TRUTHS, table, "%.11f", ",", header=header, comments="")


def report():
    truths = np.genfromtxt(affine.TRUTHS, delimiter=",", names=True)
    print(f"{'':8}{'covered':>9}{'median error':>14}{'worst error':>13}{'bars over tolerance':>21}")
    for family, model in affine.MODELS.items():
        values, errors = affine.default_prices(family)
        misses, tolerance = (
            abs(values - truths[family]),
            1e-3 if isinstance(model, ax.Heston) else 1e-4,
        )
        covered, over = np.mean(misses <= errors + 1e-11), np.sum(errors > tolerance)
        median, worst = np.median(misses) / 100, misses.max() / 100
        print(f"{family:8}{covered:9.1%}{median:14.0e}{worst:13.0e}{over:21}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--remake", action="store_true")
    warnings.simplefilter("ignore", ax.AccuracyWarning)
    if parser.parse_args().remake:
        remake()
    report()
