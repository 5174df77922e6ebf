"""`Paths` on JAX. Derivatives are summed on the way, so no path is kept for them."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from ..array_types import Array, Arrays, DType
from ..portable.backend import PortableBackend
from ..sampling import (
    LANES,
    DrawLayout,
    PathProblem,
    PathSums,
    RandomWalk,
    SampleSums,
    Sampling,
    round_keys,
)
from ..tasks import Task
from .tiles import JaxTiles


class JaxPaths(JaxTiles):
    @property
    def block_elements(self) -> int:  # type: ignore[override]
        return 1 << (18 if jax.default_backend() == "cpu" else 24)

    def key_words(self, seed: Array) -> Array:
        if not jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            return seed
        with jax.ensure_compile_time_eval():  # a concrete key stays so inside `jit`
            words = jax.random.key_data(seed)[..., :2]
            return words if words.shape[-1] == 2 else words[..., 0]

    def round_keys(self, seed: int | Array) -> Array:
        if isinstance(seed, int):
            return super().round_keys(seed)
        if not seed.shape:
            high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
            seed = jnp.stack([high, seed]).astype(jnp.uint32)
        return seed[None, ::-1] + round_keys(0)

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        if not self.calls_kernels():
            return super().draws(keys, first, rounds, layout, dtype)
        return self.map_tiles(Task(_draws, (rounds, layout, dtype), 1), (), (keys, first))[0][0]

    def normal_quantile(self, p: Array) -> Array:
        return 2**0.5 * lax.erf_inv(2 * p - 1)

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        if problem.probes is None:
            return _totals(self, sampling, problem), None
        totals, slopes = super().simulate(problem, sampling)
        assert slopes is not None
        return totals._replace(total=_follow(totals.total, slopes.first, problem.walk)), slopes


def _draws(backend: PortableBackend, task: Task, _: Arrays, keys: Array, first: Array) -> Arrays:
    return (backend.draws(keys, first, *task.settings)[None],)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _totals(backend: JaxPaths, sampling: Sampling, problem: PathProblem) -> SampleSums:
    return PortableBackend.simulate(backend, problem, sampling)[0]


@_totals.defjvp
def _totals_change(
    backend: JaxPaths, sampling: Sampling, primals: tuple[PathProblem], tangents: tuple[PathProblem]
) -> tuple[SampleSums, SampleSums]:
    (problem,), (change,) = primals, tangents
    batch, _, assets = problem.walk.deviation.shape
    with backend.context():
        probes = jnp.zeros((batch, 0, assets + 1), problem.walk.constant.dtype)
        totals, slopes = backend.simulate(problem._replace(probes=probes), sampling)
    assert slopes is not None
    still = jnp.zeros_like(totals.total)
    return totals, SampleSums(_change(slopes.first, change.walk), still, still)


@jax.custom_jvp
def _follow(total: Array, slopes: RandomWalk, walk: RandomWalk) -> Array:
    """`total`, whose derivatives come from these slopes rather than from going back over paths."""
    return total


@_follow.defjvp
def _follow_change(primals: Arrays, tangents: Arrays) -> Arrays:
    return _follow(*primals), _change(primals[1], tangents[2])


def _change(slopes: RandomWalk, moves: RandomWalk) -> Array:
    """The change in the sum of all samples, shared among the lanes."""
    terms = ((s * m).reshape(len(s), -1).sum(axis=1) for s, m in zip(slopes, moves, strict=True))
    total = functools.reduce(jnp.add, terms) / LANES
    return jnp.broadcast_to(total[:, None], (len(total), LANES))
