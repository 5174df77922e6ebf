"""Simulated prices, for research."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, BackendName, DType, Task, accumulate
from asian_xp_backends.sampling import LANES, DrawLayout

from .._batches import (
    BY_LEGS,
    Batch,
    BatchModel,
    Check,
    Trade,
    as_batch,
    enforce,
    explained,
    map_trades,
    on_worker,
    smiles,
    validate,
)
from .._fields import (
    ArrayLike,
    Leaf,
    Seed,
    as_matrices,
    check_seed,
    factorise,
    flag,
    join,
    read_seed,
    root,
    seed_fields,
    whole_number,
)
from .._lowering import market
from .._lowering.affine import carrier
from .._lowering.many_factors import by_asset
from .._lowering.timeline import steps
from ..contracts import Basket, Contract, Discrete, FixedStrikeAsian
from ..curves import VolCurve
from ..errors import InputError, first_index
from ..models import Affine, Heston, Model, MultiBlackScholes, SeveralAssets
from ._affine.steps import count_draws, jump_checks, log_paths, refusal, watch_gradients
from ._drivers import count_drivers, driven_prices
from .method import MAX_PATHS, check_path_length

MAX_PRICES = 2**28
_STEPS_A_YEAR = 32


@dataclass(frozen=True)
class _Choice:
    paths: int
    seed: Seed
    antithetic: bool
    first: int
    steps: int | None
    with_variance: bool

    def __post_init__(self) -> None:
        whole_number(self, "paths", 1, MAX_PRICES)
        check_seed(self)
        whole_number(self, "first", 0, MAX_PATHS)
        flag(self, "antithetic")
        flag(self, "with_variance")
        if self.steps is not None:
            whole_number(self, "steps", 1, 100_000)


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    paths: int,
    seed: Seed = 0,
    antithetic: bool = False,
    first: int = 0,
    steps: int | None = None,
    with_variance: bool = False,
    backend: BackendName | Backend | None = None,
) -> Array:
    """Draw risk-neutral price paths, from any model but `LocalVol`, and any jumps but `CGMY`.

    They are exact, except under `Heston`, which takes short steps of Andersen's QE scheme.
    Each price is the one that would fix at that time, so a strip's is that of its front future.
    Under `BlackScholes`, `Black` and `MultiBlackScholes` they are the paths that
    `MonteCarlo(control=None)` uses for the same fixing times and seed.

    Parameters
    ----------
    model : Model
        How prices move. Cash dividends are set aside up to the last of `times`.
    times : array_like of shape (..., n)
        The times at which to give prices, in years from today. They must ascend from 0 or later.
    paths : int
        The number of paths.
    seed : int or JAX PRNG key, default 0
        The seed of the random numbers, from 0 to `2**64 - 1`. A key or a JAX integer may be traced,
        and chooses the back end as any other input array does.
    antithetic : bool, default False
        Whether each odd-numbered path mirrors the one before it. Paths are numbered from 0.
    first : int, default 0
        The number of the first path to return. Use it to draw a large sample in parts.
    steps : int, optional
        Under `Heston`, the number of steps from each of `times` to the next. By default it is
        enough for 32 a year. It must be given if `times` is traced by JAX.
    with_variance : bool, default False
        Under `Heston`, whether to add a last axis of length 2, with the price and its variance.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.

    Returns
    -------
    array
        The prices, with shape `(..., paths, n)`, where `...` is the batch shape. Under a model
        of several assets the shape is `(..., paths, n, assets)`.

    Raises
    ------
    InputError
        If the input is invalid, the model cannot be simulated, or the result would hold more than
        `2**28` prices, counting every future of a strip, and every draw under `Heston` or `Levy`.

    Examples
    --------
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> prices = ax.simulate(model, [0.0, 0.5, 1.0], paths=1000)
    >>> prices.shape
    (1000, 3)
    >>> rest = ax.simulate(model, [0.0, 0.5, 1.0], paths=400, first=600)
    >>> np.allclose(rest, prices[600:])
    True
    """
    choice = _Choice(paths, seed, antithetic, first, steps, with_variance)
    # A contract on these dates, so that the model meets the usual checks.
    averaging = Discrete(times=times, past_average=1.0)
    contract: Contract = FixedStrikeAsian(strike=0.0, expiry=1e6, averaging=averaging)
    if isinstance(model, SeveralAssets):
        weights = [1.0] * Trade(contract, model).assets()
        contract = Basket(weights=weights, strike=0.0, expiry=1e6, averaging=averaging)
    if isinstance(model, Affine):
        if reason := refusal(model):
            raise InputError(f"simulate {reason}.")
    elif Trade(contract, cast(BatchModel, model)).features():
        name = type(model).__name__
        raise InputError(f"simulate gives exact lognormal paths, so it does not take a {name}.")
    if choice.with_variance and not isinstance(model, Heston):
        raise InputError(f"with_variance needs a Heston; got a {type(model).__name__}.")
    if isinstance(model, Model) and smiles(model):
        raise InputError("simulate has no strike at which to read a VolSurface. Give a VolCurve.")
    given = [Leaf("times", averaging.times, 1), *seed_fields(choice)]
    batch = as_batch(contract, model, backend, others=given)
    home, batch = batch.backend, on_worker(batch, given)
    engine, xp, dates = batch.backend, batch.backend.xp, averaging.times.shape[-1]
    drivers = max(batch.trade.assets(), count_drivers(batch.trade))
    cuts = _count_steps(batch, averaging.times, choice.steps)
    if isinstance(model, Affine):
        drivers = count_draws(model)[0] * cuts + count_draws(model)[1]
        batch = batch._replace(trade=watch_gradients(engine, batch.trade))
    check_path_length(dates, drivers)
    own = (choice.paths, dates, *[batch.trade.assets()] * isinstance(model, SeveralAssets))
    own += (2,) * choice.with_variance
    if (size := math.prod(batch.shape) * choice.paths * dates * drivers) > MAX_PRICES:
        raise InputError(
            f"these paths hold {size:,} prices, and the limit is {MAX_PRICES:,}. "
            "Take them in parts, by setting first."
        )
    with engine.context():
        given_trade, (batch, bad) = batch.trade, validate(batch)
        disordered = _check_times(engine, batch.trade.fixings.times)
        bad = enforce(engine, _model_checks(batch.trade), bad)
        if size == 0:
            return home.asarray(np.empty(batch.shape + own), batch.trade.contract.expiry.dtype)
        keys = engine.round_keys(read_seed(choice.seed))
        settings = _Settings(
            choice.paths, choice.antithetic, choice.first, cuts, choice.with_variance
        )
        (prices,) = map_trades(
            batch, Task(_tile, settings, choice.paths * dates * drivers), shared=(keys,)
        )
        prices = xp.reshape(prices, batch.shape + own)
        if bad is None:
            return home.delivered((home.asarray(prices),))[0]
        bad = explained(engine, bad | disordered, _refuse, None, given_trade)
        return xp.where(bad[(..., *[None] * len(own))], math.nan, prices)


def _refuse(backend: Backend, _: None, trade: Trade, bad: Array) -> None:
    validate(Batch(backend, trade, bad.shape))
    _check_times(backend, trade.fixings.times)
    enforce(backend, _model_checks(trade), None)


def _model_checks(trade: Trade) -> Iterable[Check]:
    model = trade.model
    return jump_checks(model, trade.fixings.times[..., -1]) if isinstance(model, Affine) else ()


def _count_steps(batch: Batch, times: Array, steps: int | None) -> int:
    """Between two of the times, as the user gave them."""
    if not isinstance(batch.trade.model, Heston):
        return 1
    if steps is not None:
        return steps
    if not isinstance(times, np.ndarray):
        if not batch.backend.is_concrete(times):
            raise InputError("times is traced by JAX, so steps must be given. Allow 32 a year.")
        times = batch.backend.to_numpy(batch.backend.asarray(times))
    gaps = np.nan_to_num(np.diff(times, prepend=0.0), posinf=0.0)
    return max(math.ceil(_STEPS_A_YEAR * gaps.max(initial=0.0) - 1e-3), 1)


def _check_times(backend: Backend, times: Array) -> Array:
    xp = backend.xp
    early = times < xp.concat([xp.zeros_like(times[..., :1]), times[..., :-1]], axis=-1)
    if backend.any(early):
        raise InputError(
            f"times{first_index(backend.to_numpy(early))} is in the past, or before the time "
            "ahead of it in the list. Times must ascend from 0 or later."
        )
    return xp.any(early, axis=-1)


class _Settings(NamedTuple):
    paths: int
    antithetic: bool
    first: int
    steps: int
    with_variance: bool


def _tile(backend: Backend, task: Task, trade: Trade, keys: Array) -> Arrays:
    xp = backend.xp
    trade, size = trade.widened(backend), trade.size()
    if isinstance(trade.model, Affine):
        return (_affine_prices(backend, trade, task.settings, keys),)
    if trade.kind() in BY_LEGS:
        dtype = trade.fixings.times.dtype
        found = driven_prices(
            backend, trade, lambda layout: _normals(backend, task.settings, keys, layout, dtype)
        )
        return (xp.reshape(xp.permute_dims(found, (3, 1, 2, 0)), (-1, size)),)
    model = trade.model
    singles = by_asset(backend, trade) if isinstance(model, MultiBlackScholes) else trade
    times = singles.fixings.times
    dates, assets = times.shape[0], times.shape[1] // size

    def table(columns: Array) -> Array:
        return xp.permute_dims(xp.reshape(columns, (-1, assets, size, 1)), (2, 0, 1, 3))

    # As in pricing, today takes no draw.
    normals = _normals(backend, task.settings, keys, DrawLayout(dates, assets), times.dtype)
    later = backend.running_sum(xp.astype(times[:, :size] > 0, times.dtype))
    rows = xp.astype(xp.maximum(later - 1, 0.0), xp.int32)
    z = xp.reshape(xp.take(normals, xp.reshape(rows.mT, (-1,)), axis=0), (size, dates, assets, -1))

    if isinstance(vol := singles.asset_model.vol, VolCurve):
        deviation = table(root(xp, steps(backend, market.variance(backend, vol, times))))
    else:  # the root of the variance would have no derivative at a vol of zero
        deviation = table(vol * root(xp, steps(backend, times)))
    if isinstance(model, MultiBlackScholes):
        factor, _ = factorise(backend, as_matrices(backend, model.correlation, assets))
        z, deviation = factor[:, None, :, :] @ z, deviation * table(model.vol)
    drift = table(market.log_forward(backend, singles.asset_model, times))
    logs = drift + accumulate(backend, deviation * (z - deviation / 2))
    prices = table(join(backend, market.spot(backend, singles.asset_model))) * xp.exp(logs)
    return (xp.reshape(xp.permute_dims(prices, (3, 1, 2, 0)), (-1, size)),)


def _affine_prices(backend: Backend, trade: Trade, settings: _Settings, keys: Array) -> Array:
    xp, model, times = backend.xp, trade.affine, trade.fixings.times
    each, more = count_draws(model)
    layout = DrawLayout(times.shape[0], each * settings.steps + more)
    z = _normals(backend, settings, keys, layout, times.dtype)
    logs, variances = log_paths(backend, model, steps(backend, times), z, settings.steps)
    forwards = market.log_forward(backend, carrier(xp, trade).asset_model, times)
    found = [
        model.spot * xp.exp(logs + forwards[:, None, :]),
        *[variances] * settings.with_variance,
    ]
    return xp.reshape(xp.permute_dims(xp.stack(found), (2, 1, 0, 3)), (-1, times.shape[1]))


def _normals(
    backend: Backend, settings: _Settings, keys: Array, layout: DrawLayout, dtype: DType
) -> Array:
    """`(dates, assets, paths)`."""
    xp, (paths, antithetic, first, *_) = backend.xp, settings
    sides = 1 + antithetic
    start, skip = divmod(first, sides * LANES)
    rounds = -(-(skip + paths) // (sides * LANES))
    draws = backend.draws(keys, backend.asarray(np.uint32(start), xp.uint32), rounds, layout, dtype)
    draws = draws[:-1, :]
    if antithetic:
        draws = xp.reshape(xp.stack([draws, -draws], axis=-1), (draws.shape[0], -1))
    return xp.reshape(draws[:, skip : skip + paths], (*layout[:2], paths))
