"""`Marches` on NumPy, as Numba kernels."""

import numpy as np

from ..array_types import Array, Arrays
from ..portable.backend import PortableBackend
from ..portable.marches import IMPLICIT, spline_filter
from .arrays import packed
from .kernels import diffuse, lines, planes, spectra, splitting


class NumpyMarches(PortableBackend):
    def diffuse(self, nodes: Array, values: Array, stages: Arrays, substeps: int) -> Array:
        return self.march((nodes, values, *stages), substeps, nodes.shape[0])

    def march(self, arrays: Arrays, substeps: int, results: int) -> Array:
        """The kernel's results. A sixth array, of weights, asks for the pullback."""
        rows = [array.reshape(-1, arrays[0].shape[1]) for array in arrays]
        (n, batch), count, backward = arrays[0].shape, len(rows[2]), len(arrays) > 5
        out, spare = (
            np.empty((results, batch), arrays[1].dtype),
            diffuse.spare_rows(n, count, substeps, backward),
        )
        table = packed(np.concatenate(rows, dtype=out.dtype))
        diffuse.by_columns(table, (n, count, len(rows[3]), substeps), backward, spare, out)
        return out

    def diffuse_plane(
        self, grid: Arrays, values: Array, stages: Arrays, substeps: int, mixing: Array = None
    ) -> Array:
        (nodes, levels, bands), (durations, centres) = grid, stages
        rows = np.concatenate([levels[None], *bands])
        both = np.concatenate([durations[:, None], centres], axis=1)
        given = [np.array(np.moveaxis(x, -1, 0), float, order="C") for x in (nodes, rows, both)]
        dense = np.empty((0, 0, 0)) if mixing is None else packed(np.asarray(mixing, float))
        out = np.array(values.swapaxes(0, 1), float, order="C")
        assert all(len(x) == len(out) for x in given)  # the kernels check no index
        splitting.march(given[0], given[1], given[2], substeps, IMPLICIT, dense, out)
        return out.swapaxes(0, 1).astype(values.dtype, copy=False)

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        out = rhs.copy()
        a, b, c = (packed(band.reshape(rhs.shape[:2])) for band in (lower, diagonal, upper))
        (lines.solve if rhs.ndim == 2 else lines.solve_shared)(a, b, c, out)
        return out

    def relax(self, mass: Array, matrix: Array, values: Array, weights: Array) -> Array:
        out = np.empty(values.shape, values.dtype)
        planes.relax(*map(packed, (mass, matrix, values, weights, out)))
        return out

    def resample(self, nodes: Array, values: Array, places: Array, shifts: Array) -> Array:
        out = np.empty((*values.shape[:2], places.shape[1]), values.dtype)
        planes.resample(*map(packed, (nodes, values, places, shifts, out)))
        return out

    def interpolate(self, table: Array, places: Array, points: int) -> Array:
        out = np.empty((max(table.shape[0], places.shape[0]), places.shape[1]), table.dtype)
        lines.interpolator(points)(packed(table), packed(places), out)
        return out

    def convolve(self, values: Array, exponent: Arrays, times: Array) -> Array:
        spectrum = np.fft.rfft(values)
        window = self.table(spline_filter, np.float64, values.shape[1])
        assert spectrum.shape == exponent[0].shape == (len(times), len(window))
        spectra.multiply(spectrum, packed(exponent[0]), packed(exponent[1]), packed(times), window)
        return np.fft.irfft(spectrum)

    def spline(self, table: Array, places: Array) -> Array:
        out = np.empty(places.shape, table.dtype)
        assert len(table) == len(places)
        spectra.spline(packed(table), packed(places), out)
        return out

    def soft_step(self, gap: Array) -> Array:
        out, rows = np.empty(gap.shape, gap.dtype), gap.shape[0]
        planes.soft_step(packed(gap).reshape(rows, -1), out.reshape(rows, -1))
        return out
