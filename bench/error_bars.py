"""How often the error bar covers the truth, on the random sums of tests/support/sums.py.

    python bench/error_bars.py           # against the prices in tests/data/sums.csv
    python bench/error_bars.py --remake  # work those out again first, which takes some minutes

A true price takes every fixing as it is. One factor is integrated exactly, between all the payoff's
roots, and every other one on scrambled Sobol points. It shares no code with the library.
"""

import argparse
import collections
import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numba
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import asian_xp as ax

sys.path.insert(0, str(ROOT := Path(__file__).parents[1]))
from tests.support import sums

TABLE = ROOT / "tests" / "data" / "sums.csv"
GRID = np.linspace(-8, 9, 137)
TRIALS = 8


@numba.njit(fastmath=True)
def chance(x):
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@numba.njit(fastmath=True)
def conditional_values(amounts, sums_on_grid, slopes, constant):
    """For each row of amounts, `E[(amounts @ exp(slopes Z - slopes^2 / 2) + constant)^+]`."""
    values = np.empty(len(amounts))
    for row in range(len(amounts)):
        own, signs = amounts[row], sums_on_grid[row]
        value = own.sum() + constant if signs[0] > 0 else 0.0
        for cell in range(len(GRID) - 1):
            if (signs[cell] > 0) == (signs[cell + 1] > 0):
                continue
            low, high = GRID[cell], GRID[cell + 1]
            z = low + (high - low) * signs[cell] / (signs[cell] - signs[cell + 1])
            miss, slope = constant, 1e-300
            for i in range(len(own)):
                term = own[i] * math.exp(slopes[i] * (z - slopes[i] / 2))
                miss, slope = miss + term, slope + term * slopes[i]
            z = min(max(z - miss / slope, low), high)
            beyond = constant * chance(-z)
            for i in range(len(own)):
                beyond += own[i] * chance(slopes[i] - z)
            value += beyond if signs[cell + 1] > 0 else -beyond
        values[row] = value
    return values


def true_price(terms):
    """The price and its standard error."""
    amounts, covariance, constant = (
        terms.amounts / terms.scale,
        terms.covariance,
        terms.constant / terms.scale,
    )
    slopes = covariance @ amounts / np.sqrt(amounts @ covariance @ amounts)
    rest, sizes = covariance - np.outer(slopes, slopes), np.sqrt(abs(amounts))
    values, vectors = np.linalg.eigh(sizes[:, None] * rest * sizes)
    keep = np.flatnonzero(values > min(1e-14, values.max() / 2))[::-1] if values.max() > 0 else [-1]
    loadings = vectors[:, keep] * np.sqrt(abs(values[keep])) / sizes[:, None]
    widths = np.where(np.arange(len(keep)) < 3, 1.5 if len(keep) <= 3 else 1.25, 1.0)
    grown = np.exp(slopes[:, None] * (GRID - slopes[:, None] / 2))
    for power in range(10, 17, 2):
        trials = []
        for seed in range(TRIALS):
            cube = qmc.Sobol(len(keep), rng=seed).random_base2(power)
            normals = ndtri(cube + 2.0**-31) * widths
            weights = np.exp(normals**2 @ (widths**-2 - 1) / 2)
            weights /= weights.sum()
            given = amounts * np.exp(normals @ loadings.T - (loadings**2).sum(axis=1) / 2)
            found = conditional_values(given, given @ grown + constant, slopes, constant)
            # Each amount's mean is known, so a fit to them is a control.
            controls = (given - amounts) @ np.column_stack(
                [vectors[:, keep[:6]] / sizes[:, None], 1 + 0 * sizes]
            )
            design = np.column_stack([np.ones(len(found)), controls])
            fit = np.linalg.lstsq(
                (design.T * weights) @ design, (design.T * weights) @ found, rcond=1e-12
            )
            trials.append(fit[0][0])
        error = np.std(trials, ddof=1) / np.sqrt(TRIALS)
        if error < (2e-8 if power < 14 else 1e-7):
            break
    return np.array([np.mean(trials), error]) * terms.scale * terms.discount


def truth(number):
    trade = sums.random_trade(number)
    value, error = true_price(terms := sums.terms_of(*trade, 32))
    if sums.kind(number) == "continuous":  # Richardson's, twice
        (middle, other), (rough, _) = (true_price(sums.terms_of(*trade, n)) for n in (16, 8))
        value, error = (64 * value - 20 * middle + rough) / 45, np.hypot(1.5 * error, other / 2)
    return number, value, error, terms.scale


def report():
    rows = collections.defaultdict(list)
    for number, value, noise, scale in np.loadtxt(TABLE, delimiter=",", skiprows=1):
        with warnings.catch_warnings(record=True, action="always") as warned:
            found = ax.price(*sums.random_trade(int(number)))
        miss = max(abs(found.value - value) - 3 * noise - 1e-10 * value, 0)  # the table is rounded
        row = miss <= found.error, bool(warned), 0 if warned else miss / scale / 1e-6
        for name in (sums.kind(int(number)), "all"):
            rows[name].append(row)
    print(f"{'kind':16} contracts  covered  warned  worst silent miss, in tolerances")
    for name, found in sorted(rows.items(), key=lambda item: item[0] == "all"):
        covered, warned, misses = np.array(found, float).T
        print(
            f"{name:16} {len(found):9} {covered.mean():8.1%} {warned.mean():7.1%}",
            f"{misses.max():8.2f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--remake", action="store_true")
    if parser.parse_args().remake:
        with ProcessPoolExecutor() as pool:
            table = list(pool.map(truth, range(sums.COUNT), chunksize=10))
        header = "number,price,standard_error,scale"
        np.savetxt(TABLE, table, ["%d", "%.11g", "%.1e", "%.5g"], ",", header=header, comments="")
    report()
