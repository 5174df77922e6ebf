"""`Marches`, in the array API alone."""

import math

from ..array_types import Array, Arrays, Namespace
from ..protocol import Backend

IMPLICIT = 0.5 + math.sqrt(3) / 6
"""The weight of a split step's implicit solves, at which it is stable for any cross term."""


class PortableMarches(Backend):
    def diffuse(self, nodes: Array, values: Array, stages: Arrays, substeps: int) -> Array:
        xp = self.xp
        left, right = second_difference(xp, nodes)

        def stage(values: Array, duration: Array, centres: Array, floor: Array) -> Array:
            half_step = xp.where(duration < 0, 0.0, duration) * (0.5 / substeps)

            def step(values: Array, centre: Array) -> Array:
                distance = nodes - centre
                rate = (distance * distance + floor) * half_step
                lower, upper = rate * left, rate * right
                # Crank-Nicolson is an implicit half step, extrapolated to the whole step.
                return (
                    2 * self.solve_tridiagonal(-lower, 1 + lower + upper, -upper, values) - values
                )

            every = xp.broadcast_to(centres, (substeps, centres.shape[1]))
            (values,) = self.when(duration >= 0, lambda u: (self.scan(step, u, every),), values)
            return values

        return self.scan(stage, values, *stages)

    def diffuse_plane(
        self, grid: Arrays, values: Array, stages: Arrays, substeps: int, mixing: Array = None
    ) -> Array:
        xp, (nodes, levels, bands), rows = self.xp, grid, values.shape[0]
        left, right = (weight[:, :, None] for weight in second_difference(xp, nodes))
        before, after = (side - nodes for side in _neighbours(xp, nodes, 1))
        back, forth = -left * after[:, :, None], -right * before[:, :, None]
        own, cross = (xp.permute_dims(bands[k, ...], (0, 2, 1)) for k in range(2))

        def along_y(bands: Array, u: Array) -> Array:
            blank = xp.zeros_like(u[..., :1])
            lower, upper = (
                xp.concat([blank, u[..., :-1]], axis=2),
                xp.concat([u[..., 1:], blank], axis=2),
            )
            return bands[0, ...] * lower + bands[1, ...] * u + bands[2, ...] * upper

        def along_x(lower: Array, upper: Array, u: Array) -> Array:
            below, above = _neighbours(xp, u, 1)
            return lower * (below - u) + upper * (above - u)

        def step(u: Array, length: Array, centre: Array) -> Array:
            distance, length = (centre - nodes)[:, :, None], length[:, None]
            rate, share = distance * distance * levels.mT, IMPLICIT * length

            def slope(u: Array) -> Array:
                total = rate * along_x(left, right, u) + along_y(own, u)
                total = total + distance * along_x(back, forth, along_y(cross, u))
                if mixing is not None:
                    mixed = mixing @ xp.permute_dims(u, (1, 0, 2))
                    total = total + xp.permute_dims(mixed, (1, 0, 2))
                return length * total

            def solved(rhs: Array) -> Array:
                lower, upper = (xp.reshape(-share * rate * w, (rows, -1)) for w in (left, right))
                flat = self.solve_tridiagonal(
                    lower, 1 - lower - upper, upper, xp.reshape(rhs, (rows, -1))
                )
                a, b, c = (-share * bands[0, k, :, :, None] for k in range(3))
                turned = xp.permute_dims(xp.reshape(flat, u.shape), (2, 1, 0))
                return xp.permute_dims(self.solve_tridiagonal(a, 1 + b, c, turned), (2, 1, 0))

            def half(state: Arrays, share: Array) -> Arrays:
                u, before, change = state
                change = solved(share * (before + (now := slope(u))) - change)
                return u + change, now, change

            # A loop, so that the predictor and the corrector are compiled once.
            shares = self.table(tuple, u.dtype, (1.0, 0.5))
            return self.scan(half, (u, xp.zeros_like(u), xp.zeros_like(u)), shares)[0]

        def stage(values: Array, duration: Array, centres: Array) -> Array:
            length = xp.where(duration < 0, 0.0, duration) / substeps
            every = xp.broadcast_to(centres, (substeps, centres.shape[1]))

            def advance(u: Array) -> Arrays:
                return (self.scan(lambda u, c: step(u, length, c), u, every),)

            return self.when(duration >= 0, advance, values)[0]

        return self.scan(self.recomputed(stage), values, *stages)

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        return cyclic_reduction(self.xp, lower, diagonal, upper, rhs)

    def relax(self, mass: Array, matrix: Array, values: Array, weights: Array) -> Array:
        xp = self.xp
        below, middle, above = (mass[i, :, :, None] for i in range(3))
        bands = [matrix[i, :, :, None] for i in range(3)]
        blank = xp.zeros_like(values[:1, ...])

        def apply(total: Array, weight: Array) -> Array:
            u = total + weight * values
            before, after = xp.concat([blank, u[:-1, ...]]), xp.concat([u[1:, ...], blank])
            rhs = below * before + middle * u + above * after
            return self.solve_tridiagonal(bands[0], bands[1], bands[2], rhs)

        return self.scan(apply, xp.zeros_like(values), weights)

    def resample(self, nodes: Array, values: Array, places: Array, shifts: Array) -> Array:
        """Newton's form, on nodes taken from the cell outwards."""
        xp, (rows, batch, count) = self.xp, values.shape
        targets = places + shifts[:, :, None]
        by_batch = xp.reshape(xp.permute_dims(self.constant(targets), (0, 2, 1)), (-1, batch))
        cells = self.count_below(self.constant(nodes[:, 1:-1].mT), by_batch)
        cells = xp.permute_dims(
            xp.reshape(xp.astype(cells, xp.int32), (rows, -1, batch)), (0, 2, 1)
        )

        def pick(table: Array) -> Array:
            """From a table with an entry for each cell."""
            lines = xp.arange(table.shape[0] * batch, dtype=xp.int32) * (count - 1)
            index = xp.reshape(cells + xp.reshape(lines, (-1, batch, 1)), (-1,))
            return xp.reshape(xp.take(xp.reshape(table, (-1,)), index), cells.shape)

        def padded(table: Array, depth: int) -> Array:
            """Zeros for the cells that lack `depth` neighbours on a side."""
            blank = xp.zeros_like(table[..., :depth])
            return xp.concat([blank, table[..., : count - 1 - 2 * depth], blank], axis=-1)

        differences = [values]
        for order in range(1, 6):
            last = differences[-1]
            differences.append(
                (last[..., 1:] - last[..., :-1]) / (nodes[:, order:] - nodes[:, :-order])
            )
        total = pick(padded(differences[5], 2))
        for order, depth, offset in (4, 2, -2), (3, 1, 2), (2, 1, -1), (1, 0, 1), (0, 0, 0):
            node = pick(padded(nodes[None, :, depth + offset :], depth))
            total = total * (targets - node) + pick(padded(differences[order], depth))
        return total

    def interpolate(self, table: Array, places: Array, points: int) -> Array:
        xp, (rows, length) = self.xp, table.shape
        # A compiler may work this out twice and round the two differently, so keep the step away
        # from whole numbers, where places often fall.
        nudge = 0.7 * math.sqrt(xp.finfo(places.dtype).eps)
        first = xp.floor(self.constant(places) + nudge) - (points // 2 - 1)
        first = xp.where(first > 0, xp.minimum(first, float(length - points)), 0.0)
        index = xp.astype(first, xp.int32) + xp.arange(rows, dtype=xp.int32)[:, None] * length
        flat, offset, total = xp.reshape(table, (-1,)), places - first, 0.0
        for i in range(points):
            term = xp.reshape(xp.take(flat, xp.reshape(index + i, (-1,))), index.shape)
            for j in range(points):
                term = term if j == i else term * ((offset - j) * (1 / (i - j)))
            total = total + term
        return total

    def convolve(self, values: Array, exponent: Arrays, times: Array) -> Array:
        xp, (logs, phases) = self.xp, (part * times[:, None] for part in exponent)
        size = xp.exp(logs) * self.table(spline_filter, values.dtype, values.shape[1])[None, :]
        spectrum = xp.fft.rfft(values)
        re, im = (xp.astype(size * turn(phases), spectrum.dtype) for turn in (xp.cos, xp.sin))
        return xp.fft.irfft(spectrum * (re + 1j * im))

    def spline(self, table: Array, places: Array) -> Array:
        xp, count = self.xp, table.shape[1]
        cells = xp.floor(self.constant(places))
        cells = xp.where(cells > 0, xp.minimum(cells, count - 1.0), 0.0)
        wrapped = xp.concat([table[:, -2:], table, table[:, :3]], axis=1)
        first, t, total = xp.astype(cells, xp.int32), places - cells, 0.0
        for x, offsets in (1 - t, (0, 1, 2)), (t, (5, 4, 3)):
            middle = 1 + x * (5 + x * (10 + x * (10 + x * (5 - 5 * x))))
            inner = 26 + x * (50 + x * (20 + x * (-20 + x * (-20 + 10 * x))))
            for offset, weight in zip(offsets, (x**5, middle, inner), strict=True):
                total = total + weight * xp.take_along_axis(wrapped, first + offset, axis=1)
        return total / 120

    def soft_step(self, gap: Array) -> Array:
        xp = self.xp
        # The rows to the edge, by Ostrowski's rule. Newton's sees one in any steep exponential.
        size = xp.abs(gap)
        square = gap[1:-1, ...] ** 2 - gap[:-2, ...] * gap[2:, ...]
        square = xp.concat(
            [(gap[1:2, ...] - gap[:1, ...]) ** 2, square, (gap[-1:, ...] - gap[-2:-1, ...]) ** 2]
        )
        near = xp.maximum(2 - size / xp.sqrt(xp.maximum(square, 1e-24)), 0.0)
        outer, inner = near * near, xp.maximum(near - 1, 0.0) ** 2
        tail = outer * (outer - 2) * (1 / 24) - inner * (inner - 2) * (1 / 6)
        return xp.where(gap >= 0, 1 - tail, tail)


def spline_filter(count: int) -> list[float]:
    """The spectrum that turns values into the coefficients of their quintic B-spline."""
    angles = (2 * math.pi * k / count for k in range(count // 2 + 1))
    return [120 / (66 + 52 * math.cos(a) + 2 * math.cos(2 * a)) for a in angles]


def second_difference(xp: Namespace, nodes: Array) -> tuple[Array, Array]:
    """Weights of a node's two neighbours in `u_xx / 2`; zero at the ends, which are held."""
    gaps = nodes[1:, :] - nodes[:-1, :]
    span = gaps[1:, :] + gaps[:-1, :]
    end = xp.zeros_like(nodes[:1, :])
    return (
        xp.concat([end, 1 / (gaps[:-1, :] * span), end]),
        xp.concat([end, 1 / (gaps[1:, :] * span), end]),
    )


def cyclic_reduction(
    xp: Namespace, lower: Array, diagonal: Array, upper: Array, rhs: Array
) -> Array:
    """Parallel cyclic reduction: `log2(n)` whole-array passes, with no loop over rows."""
    lower, upper, rhs = lower / diagonal, upper / diagonal, rhs / diagonal
    stride = 1
    while stride < rhs.shape[0]:
        (lower_before, lower_after), (upper_before, upper_after), (before, after) = (
            _neighbours(xp, rows, stride) for rows in (lower, upper, rhs)
        )
        pivot = lower * upper_before + upper * lower_after - 1
        rhs = (lower * before + upper * after - rhs) / pivot
        lower, upper = lower * lower_before / pivot, upper * upper_after / pivot
        stride *= 2
    return rhs


def _neighbours(xp: Namespace, rows: Array, stride: int) -> tuple[Array, Array]:
    blank = xp.zeros_like(rows[:stride, ...])
    return xp.concat([blank, rows[:-stride, ...]]), xp.concat([rows[stride:, ...], blank])
