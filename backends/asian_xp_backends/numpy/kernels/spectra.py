"""CPU kernels for `Backend.convolve` and `Backend.spline`, in float64."""

from typing import Any

import numpy as np

from . import elementary, simd
from .arrays import compiled_with
from .simd import store

_LANES = 8
_U = np.uintp
load, _ = simd.makers(8 * _LANES)


@compiled_with(elementary, simd)
def multiply(spectrum: Any, logs: Any, phases: Any, times: Any, window: Any) -> None:
    count = spectrum.shape[1]
    re, im = np.zeros(count + _LANES), np.zeros(count + _LANES)
    for row in range(spectrum.shape[0]):
        for k in range(count):
            re[k], im[k] = logs[row, k] * times[row], phases[row, k] * times[row]
        for k in range(-(-count // _LANES)):
            size, phase = elementary.exp(load(re, k)), load(im, k)
            store(re, k, size * elementary.sine(phase, 0.5))
            store(im, k, size * elementary.sine(phase, 0.0))
        for k in range(count):
            spectrum[row, k] *= complex(re[k] * window[k], im[k] * window[k])


@compiled_with(simd)
def spline(table: Any, places: Any, out: Any) -> None:
    """By way of each cell's polynomial, whose terms are found a vector at a time."""
    count = table.shape[1]
    line, terms = np.empty(count + 5), np.empty((6, count + _LANES))
    c0, c1, c2, c3, c4, c5 = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
    for row in range(out.shape[0]):
        for i in range(count):
            line[i + 2] = table[row, i] * (1 / 120)
        for i in (0, 1, count + 2, count + 3, count + 4):
            line[i] = line[(i - 2) % count + 2]
        for k in range(count // _LANES):
            a, b, c = load(line, k), load(line[1:], k), load(line[2:], k)
            d, e, f = load(line[3:], k), load(line[4:], k), load(line[5:], k)
            store(c0, k, a + e + 26.0 * (b + d) + 66.0 * c)
            store(c1, k, 5.0 * (e - a) + 50.0 * (d - b))
            store(c2, k, 10.0 * (a + e) + 20.0 * (b + d) - 60.0 * c)
            store(c3, k, 10.0 * (e - a) - 20.0 * (d - b))
            store(c4, k, 5.0 * (a + e) - 20.0 * (b + d) + 30.0 * c)
            store(c5, k, f - a + 5.0 * (b - e) + 10.0 * (d - c))
        wanted, found = places[row], out[row]
        for k in range(wanted.size):
            place = wanted[k]
            cell = int(min(place, count - 1)) if place > 0 else 0  # a NaN must not be a wild read
            t, j = place - cell, _U(cell)
            found[k] = c0[j] + t * (c1[j] + t * (c2[j] + t * (c3[j] + t * (c4[j] + t * c5[j]))))
