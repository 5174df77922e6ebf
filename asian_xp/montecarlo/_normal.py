"""Normal prices, by plain simulation. Any control would be the exact answer."""

from asian_xp_backends import Array, Arrays, Backend
from asian_xp_backends.sampling import LANES, DrawLayout, Sampling

from .._batches import Trade
from .._fields import positive, root
from .._lowering.sums.legs import legs_of
from .._lowering.sums.one_path import normal_sum
from .._solving import Solution
from ._estimate import Diagnostics


def solve(backend: Backend, trade: Trade, sampling: Sampling, keys: Array) -> Solution:
    xp, terms = backend.xp, normal_sum(backend, trade)
    mean, variance, loads, discount = backend.constant(terms)
    deviation, shares = root(xp, variance), root(xp, loads / positive(xp, variance))
    signs = (1.0, -1.0) if sampling.antithetic else (1.0,)

    def block(draws: Array, used: Array) -> Arrays:
        z = draws[:-1, :].mT @ shares
        hits = [xp.astype(mean + deviation * sign * z > 0, z.dtype) / len(signs) for sign in signs]
        chance = sum(hits[1:], hits[0])
        score = z * (hits[0] - hits[-1] if sampling.antithetic else chance)
        excess = mean * chance + deviation * score - xp.maximum(mean, 0.0)
        parts = chance, score, excess * excess
        return tuple(xp.sum(xp.where(used[:, None], part, 0.0), axis=0) for part in parts)

    layout, count = DrawLayout(loads.shape[0], 1), float(sampling.samples)
    most = backend.block_elements // (LANES * max(layout.rows, mean.shape[0]))
    sums = backend.sum_over_paths(block, (0 * mean,) * 3, keys, layout, sampling, most)
    chance, score, squares = (total / count for total in sums)
    # With the paths that pay held as they are, this has the pathwise derivatives.
    value = terms.mean * chance + root(xp, terms.variance) * score
    excess = backend.constant(value) - xp.maximum(mean, 0.0)
    error = root(xp, (squares - excess * excess) / (count - 1)) + deviation / count
    never = error < 0
    return Solution(
        value=terms.discount * value,
        error=discount * error,
        diagnostics=Diagnostics(
            discount * error / legs_of(backend, trade).scale, never, never, never
        ),
        vol_step=2e-2,
        greek_error=1 / positive(xp, root(xp, count * xp.minimum(chance, 1 - chance))),
    )
