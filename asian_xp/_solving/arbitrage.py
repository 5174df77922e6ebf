"""Find quotes of a `VolSurface` that no model could give."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asian_xp_backends import Array, Arrays, Backend, Task

from .._batches import Batch, Trade, map_trades, smiles
from .._fields import positive, root
from .._lowering.convention import full_forwards
from .._lowering.smiles import quoted_strikes, smile_vols
from .._lowering.sums.assets import assets_of
from ..curves import VolSurface
from ..errors import warn, warning_about

_CAUSES = (
    "a butterfly or a vertical spread has a negative price",
    "total variance falls by the next smile, which is a calendar arbitrage",
)


class Arbitrage(NamedTuple):
    asset: int
    flags: NDArray[np.bool_]
    """The contracts of the flattened batch whose smiles have it."""
    text: str
    """Where the first of them has it, and what it is."""


def arbitrages(batch: Batch) -> Iterator[Arbitrage]:
    """None under a trace."""
    backend, trade, _ = batch
    if not (surfaces := smiles(trade.model)):
        return
    task = Task(_find, None, smile_width(trade), recorded=True)
    found = iter(map_trades(batch._replace(trade=backend.constant(trade)), task))
    for asset in surfaces:
        for cause in _CAUSES:
            if backend.any((places := next(found))[:, 1] > 0):
                times, strikes = backend.to_numpy(places).T
                first = np.argmax(strikes > 0)
                where = f"near the strike {strikes[first]:.6g} at {times[first]:.3g} years"
                yield Arbitrage(asset, strikes > 0, f"{where}: {cause}")


def warn_of_arbitrage(batch: Batch) -> None:
    for asset, flags, text in arbitrages(batch):
        whose = f" of models[{asset}]" if batch.trade.assets() > 1 else ""
        text = f"The smile{whose} has an arbitrage {text}. Check those vols."
        warn(warning_about(flags, text))


def smile_width(trade: Trade) -> int:
    """For a `Task` that reads a smile at each of the trade's times."""
    points: int = max(surface.vols.shape[-1] for surface in smiles(trade.model).values())
    return 4 * points * (trade.length() + 18)


def _find(backend: Backend, _: Task, trade: Trade) -> Arrays:
    """For each smile and cause, the time and the strike at which it is worst, or zeros."""
    xp, trade, found = backend.xp, trade.widened(backend), []
    every = assets_of(backend, trade)
    least = 1e-6 if trade.contract.expiry.dtype == xp.float64 else 1e-5
    for number, surface in smiles(trade.model).items():
        asset, alone = every[number], surface.times.shape[0] == 1
        times = asset.expiry[None, :] if alone else surface.times  # one smile serves every time
        forwards = full_forwards(backend, asset, times)
        strikes = quoted_strikes(backend, surface, times, forwards)
        ratios, deviations = (
            strikes / forwards[:, None, :],
            surface.vols * root(xp, times)[:, None, :],
        )
        losses = xp.zeros_like(ratios)
        # Each future has its own variance, which may be below that of the one before.
        if not (alone or asset.strip):
            losses = _lost_variance(backend, surface, forwards, ratios)
        for sizes in (_spread_gains(backend, ratios, deviations), losses):
            worst = (sizes > least) & (sizes >= xp.max(sizes, axis=(0, 1)))
            places = (times[:, None, :], strikes)
            found.append(xp.stack([xp.max(xp.where(worst, x, 0.0), axis=(0, 1)) for x in places]))
    return tuple(found)


def _spread_gains(backend: Backend, strikes: Array, deviations: Array) -> Array:
    """What the best spread at each quote is sure to gain. Both are over the forward."""
    xp, deviations = backend.xp, backend.xp.maximum(deviations, 1e-9)
    score = deviations / 2 - xp.log(strikes) / deviations
    calls = backend.normal_cdf(score) - strikes * backend.normal_cdf(score - deviations)

    def beside(table: Array) -> Arrays:
        """From each quote to the one before and the one after."""
        steps, edge = table[:, 1:, :] - table[:, :-1, :], xp.zeros_like(table[:, :1, :])
        return xp.concat([edge, -steps], axis=1), xp.concat([steps, edge], axis=1)

    (down, up), (before, after) = beside(strikes), beside(calls)
    vertical = xp.maximum(xp.sign(up) * after, -xp.sign(up) * (after + up))
    butterfly = -(xp.abs(up) * before + xp.abs(down) * after) / positive(xp, xp.abs(up - down))
    return xp.maximum(vertical, butterfly)


def _lost_variance(backend: Backend, surface: VolSurface, forwards: Array, ratios: Array) -> Array:
    """From each quote to the next smile, at the same ratio of strike to forward."""
    xp, times = backend.xp, surface.times[:, None, :]
    when, level = (xp.broadcast_to(x, ratios.shape)[1:, ...] for x in (times, forwards[:, None, :]))
    given = when, ratios[:-1, ...] * level, level
    vols = smile_vols(backend, surface, *(xp.reshape(x, (-1, x.shape[-1])) for x in given))
    vols = xp.reshape(vols, when.shape)
    lost = (surface.vols * surface.vols * times)[:-1, ...] - vols * vols * when
    return xp.concat([lost, xp.zeros_like(lost[:1, ...])])
