"""`Paths`, in the array API alone, a block of paths at a time."""

import math
from collections.abc import Callable

from ..array_types import Array, Arrays, DType, Namespace
from ..protocol import Backend
from ..sampling import (
    LANES,
    Control,
    DrawLayout,
    PathProblem,
    PathSums,
    PathwiseSums,
    RandomWalk,
    SampleSums,
    Sampling,
    VarianceReduction,
    round_keys,
)
from ..sums import accumulate, add_compensated
from .kernels import draws as generator


class PortablePaths(Backend):
    block_elements = 1 << 18

    def key_words(self, seed: Array) -> Array:
        return seed

    def round_keys(self, seed: int | Array) -> Array:
        return self.asarray(round_keys(seed), self.xp.uint32)

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        return generator.draws(self, keys, first, rounds, layout, dtype)

    def normal_quantile(self, p: Array) -> Array:
        return generator.from_tails(self.xp, p > 0.5, 2 * self.xp.minimum(p, 1 - p))

    def sum_over_paths(
        self,
        terms: Callable[[Array, Array], Arrays],
        zeros: Arrays,
        keys: Array,
        layout: DrawLayout,
        sampling: Sampling,
        most: int,
    ) -> Arrays:
        xp, (whole, spare) = self.xp, divmod(sampling.samples, LANES)
        rounds = whole + (spare > 0)
        blocks = -(-rounds // max(1, most))
        size, lanes = -(-rounds // blocks), xp.arange(LANES, dtype=xp.int32)

        def add(state: tuple[Arrays, Arrays], block: Array) -> tuple[Arrays, Arrays]:
            first = xp.astype(block * size, xp.uint32) + sampling.first
            number = (block * size + xp.arange(size, dtype=xp.int32))[:, None]
            used = xp.reshape((number < whole) | ((number == whole) & (lanes < spare)), (-1,))
            draws = self.draws(keys, first, size, layout, zeros[0].dtype)
            return add_compensated(*state, terms(draws, used))

        numbers = xp.arange(blocks, dtype=xp.int32)
        return self.scan(self.recomputed(add), (zeros, zeros), numbers)[0]

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        xp, (walk, reduction, keys, probes) = self.xp, problem
        layout, batch = problem.layout(sampling), walk.constant.shape[0]
        signs = (1.0, -1.0) if sampling.antithetic else (1.0,)

        def terms(draws: Array, used: Array) -> Arrays:
            share = xp.astype(used, draws.dtype)
            sides = [_sample(self, problem, sampling, draws, s, share / len(signs)) for s in signs]
            sample, *slopes = (sum(parts[1:], parts[0]) for parts in zip(*sides, strict=True))
            centred = sample - reduction.offset[:, None] * share
            counted = centred, centred * centred, xp.astype(sample != 0, draws.dtype)
            return *(_by_lane(xp, part) for part in counted), *slopes

        shapes: list[tuple[int, ...]] = [(batch, LANES)] * 3
        if probes is not None:
            count = probes.shape[1]
            shapes += [*(part.shape for part in walk), (batch, count, count), (batch, count, LANES)]
        zeros = tuple(xp.broadcast_to(xp.zeros_like(walk.constant[0]), shape) for shape in shapes)
        most = self.block_elements // (batch * layout.rows * LANES)
        sums = self.sum_over_paths(terms, zeros, keys, layout, sampling, most)
        slopes = None if probes is None else PathwiseSums(RandomWalk(*sums[3:8]), *sums[8:])
        return SampleSums(*sums[:3]), slopes


def _by_lane(xp: Namespace, array: Array) -> Array:
    return xp.sum(xp.reshape(array, (*array.shape[:-1], array.shape[-1] // LANES, LANES)), axis=-2)


def _sample(
    backend: Backend,
    problem: PathProblem,
    sampling: Sampling,
    draws: Array,
    sign: float,
    share: Array,
) -> Arrays:
    """Weighted samples, as `(batch, paths)`, and with probes the sums in `PathwiseSums`."""
    xp, (walk, reduction, _, probes) = backend.xp, problem
    (batch, steps, assets), paths = walk.deviation.shape, draws.shape[1]
    length = steps * assets
    draws, part = (draws[None, :-1, :] if sign > 0 else -draws[None, :-1, :]), draws[-1, :]
    z, leading = draws[:, :length, :], draws[:, length:, :]
    weight, inside = share[None, :], 0.0
    if sampling.control == Control.REGION:
        z, density, inside = _mix(backend, reduction, z, leading, part)
        weight = weight / density
    elif sampling.sobol:
        z = z + reduction.directions.mT @ (leading - reduction.directions @ z)

    z = xp.reshape(z, (-1, steps, assets, paths))
    factor, deviation = walk.factor[:, None, :, :], walk.deviation[..., None]
    shocks = factor @ z if assets > 1 else factor * z
    x = accumulate(backend, deviation * shocks)
    growth = xp.exp(x)
    terms = walk.coefficients[..., None] * growth
    y = walk.constant[:, None] + xp.sum(xp.reshape(terms, (batch, length, paths)), axis=1)
    sample = weight * (xp.astype(y > 0, y.dtype) - inside) * y
    if sampling.control == Control.EXCHANGE:
        legs = reduction.legs[:, :, None] * xp.exp(
            reduction.blend @ xp.reshape(x, (batch, length, paths))
        )
        sample = sample - weight * xp.maximum(legs[:, 0, :] - legs[:, 1, :], 0.0)
    if probes is None:
        return (sample,)

    bandwidth = reduction.bandwidth[:, None]
    active = weight * (backend.heaviside(y, bandwidth) - inside)
    tails = accumulate(backend, terms, backward=True)
    exposed, kink = deviation * tails, weight * _spread_kink(xp, y, bandwidth)
    column = active[:, None, :, None]
    across = xp.sum((exposed * kink[:, None, None, :]) @ exposed.mT, axis=1) / 2
    diagonal = xp.arange(assets)[:, None] == xp.arange(assets)
    moves = probes[:, :, :-1] @ tails[:, 0, :, :] + probes[:, :, -1:]
    bent = moves * kink[:, None, :]
    return (
        sample,
        ((tails * shocks) @ column)[..., 0],
        (growth @ column)[..., 0],
        xp.sum((exposed * active[:, None, None, :]) @ z.mT, axis=1),
        xp.where(diagonal, 0.0, across),
        xp.sum(active, axis=1),
        bent @ moves.mT,
        _by_lane(xp, bent * moves),
    )


def _mix(
    backend: Backend, reduction: VarianceReduction, z: Array, plain: Array, part: Array
) -> Arrays:
    """Draws from the mixture, its density over the normal's there, and the region's indicator."""
    xp, leads, (means, limits, levels, _, rest) = backend.xp, plain.shape[1], reduction.shifts
    directions = reduction.directions[:, :leads, :]
    stretches = reduction.stretches[:, 1:leads, None]
    part = xp.astype(part, xp.int32)
    centre, width = (
        xp.take(table, part, axis=1) for table in (reduction.centres, reduction.widths)
    )
    first = centre + width * plain[:, 0, :]
    leading = xp.concat([first[:, None, :], stretches * plain[:, 1:, :]], axis=1)
    along = directions @ z
    if means.shape[1]:
        below = xp.astype(along[:, :1, :] < limits[:, :, None], z.dtype)
        taken = below - xp.concat([0 * below[:, :1, :], below[:, :-1, :]], axis=1)
        leading = xp.where(below[:, -1:, :] > 0, plain, leading)
        z = z + directions.mT @ (leading - along) + means.mT @ taken
        leading = leading + (directions @ means.mT) @ taken
    else:
        z = z + directions.mT @ (leading - along)

    here, others, widths = leading[:, :1, :], leading[:, 1:, :], reduction.widths[:, :, None]
    distance = (here - reduction.centres[:, :, None]) / widths
    spread = others * others * (1 - 1 / (stretches * stretches)) / 2 - xp.log(stretches)
    exponent = (here * here - distance * distance) / 2 + xp.sum(spread, axis=1)[:, None, :]
    density = xp.sum(xp.exp(xp.minimum(exponent, 70.0)) / widths, axis=1) / 4
    if means.shape[1]:
        exponent = xp.minimum(means @ z + levels[:, :, None], 70.0)
        density = rest[:, None] * density + xp.sum(xp.exp(exponent), axis=1)
    region = reduction.region[:, :, None]
    passed = xp.where(here > region[:, 1:3, :], region[:, 3:, :], 0.0)
    return z, density, region[:, 0, :] + xp.sum(passed, axis=1)


def _spread_kink(xp: Namespace, y: Array, bandwidth: Array) -> Array:
    """A fourth-order kernel in place of the delta function. With no bandwidth it is zero."""
    near = xp.abs(y) < 8 * bandwidth
    width = xp.where(near, bandwidth, 1.0)
    square = (xp.where(near, y, 0.0) / width) ** 2
    return xp.where(
        near, (3 - square) * xp.exp(-square / 2) / (math.sqrt(8 * math.pi) * width), 0.0
    )
