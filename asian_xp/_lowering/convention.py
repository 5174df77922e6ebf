"""The desk's convention for a smile: the strike at which each asset's vols are read.

In: a tile whose model has a `VolSurface`. Out: the vol curves, or the vols of futures, that stand
in for it. No field of the tile is shared.
"""

from collections.abc import Iterator

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Trade, smiles
from .._fields import join, positive, root
from ..contracts import Averaging, FixedStrikeAsian
from .smiles import smile_vols
from .sums import assets
from .sums.assets import Asset
from .sums.legs import Legs, Schedule, legs_of, schedule_of

_CUTS = 16
"""Of a continuous average, whose smile by delta is read at each."""


def read_smiles(backend: Backend, trade: Trade) -> Iterator[Arrays]:
    """Times and vols, for each asset that has a smile."""
    xp, legs, every = backend.xp, legs_of(backend, trade), assets.assets_of(backend, trade)
    strikes = _strikes(backend, trade, legs)
    for number, surface in smiles(trade.model).items():
        asset, times = every[number], surface.times
        if asset.strip is not None:
            times = xp.where(asset.strip.times < 0, 0.0, asset.strip.times)
        elif surface.deltas is not None:  # each fixing then has its own strike for a delta
            times = _fixing_times(backend, legs, asset)
        forwards = full_forwards(backend, asset, times)
        strike = strikes[number] + xp.zeros_like(times) if number in strikes else forwards
        vols = smile_vols(backend, surface, times, strike, forwards)
        yield times, vols if asset.strip else _never_falling(backend, times, vols)


def full_forwards(backend: Backend, asset: Asset, times: Array) -> Array:
    """With the cash dividends that are still to come."""
    found = assets.forwards(backend, asset, times)[0, ...]
    return found + assets.escrow(backend, asset, times) if asset.dividends else found


def _schedule(backend: Backend, averaging: Averaging, asset: Asset) -> Schedule:
    return schedule_of(backend, averaging, asset.expiry, tuple(asset.knots()), _CUTS)


def _remaining(backend: Backend, averaging: Averaging, asset: Asset) -> Arrays:
    """The weight that is still to fix, its mean price, and the past times its weight."""
    xp, schedule = backend.xp, _schedule(backend, averaging, asset)
    times, weight = schedule.samples(backend)
    left = xp.sum(weight, axis=0)
    total = xp.sum(weight * full_forwards(backend, asset, times), axis=0)
    return left, total / xp.where(left == 0, 1.0, left), schedule.past


def _strikes(backend: Backend, trade: Trade, legs: Legs) -> dict[int, Array]:
    """By asset. Long legs rise and short legs fall, each by one share, until the sum is zero."""
    xp, value = backend.xp, legs.cash
    held: dict[int, list[Arrays]] = {}
    for holding in legs.holdings:
        left, mean, past = _remaining(backend, holding.averaging, holding.asset)
        weight, rate = holding.weight[0, :], 1.0
        if holding.fx is not None:
            averaging = holding.fx_averaging or holding.averaging
            share, rate, fixed = _remaining(backend, averaging, holding.fx)
            if holding.fx_averaging is not None:
                weight, rate = weight * (share * rate + fixed), 1.0
        amount = weight * left * mean * rate
        value = value + amount + (weight * past if legs.own_pasts else 0.0)
        held.setdefault(holding.asset.numbers.start, []).append((amount, mean))

    gross = {number: sum(xp.abs(amount) for amount, _ in own) for number, own in held.items()}
    move, found = -value / positive(xp, sum(gross.values())), {}
    for number, own in held.items():
        total = sum((xp.abs(amount) + move * amount) * mean for amount, mean in own)
        found[number] = total / positive(xp, gross[number])
    if isinstance(contract := trade.contract, FixedStrikeAsian) and contract.averaging.geometric:
        known = contract.averaging.past_average
        logs = 0.0 if known is None else (1 - left) * xp.log(positive(xp, known))
        logs = (xp.log(positive(xp, contract.strike)) - logs) / positive(xp, left)
        found[0] = xp.exp(xp.where(logs < 60, logs, 60.0))
    # Below zero, the option is sure to be exercised or sure not to be, so any vol will do.
    return {number: xp.where(strike > 1e-12, strike, 1e-12) for number, strike in found.items()}


def _fixing_times(backend: Backend, legs: Legs, asset: Asset) -> Array:
    own = {
        id(averaging): _schedule(backend, averaging, asset).times
        for holding in legs.holdings
        for user, averaging in (
            (holding.asset, holding.averaging),
            (holding.fx, holding.fx_averaging or holding.averaging),
        )
        if user is not None and user.numbers == asset.numbers
    }
    times = join(backend, *own.values() or [asset.expiry])
    return backend.xp.sort(times, axis=0) if len(own) > 1 else times


def _never_falling(backend: Backend, times: Array, vols: Array) -> Array:
    """One price cannot lose variance, so each total is raised to the largest before it."""
    xp, step = backend.xp, 1
    most = total = vols * vols * times
    while step < times.shape[0]:
        earlier = xp.concat([xp.zeros_like(most[:step, :]), most[:-step, :]])
        most, step = xp.where(earlier > most, earlier, most), 2 * step
    return xp.where(most > total, root(xp, most / positive(xp, times)), vols)
