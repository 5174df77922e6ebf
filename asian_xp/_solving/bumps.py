"""Greeks of second order, by central differences of a whole batch's first-order Greeks.

They serve where a method has none of its own: under a smile that moves with the price, and for
each future of a `ForwardCurve`. Greeks are by name, with a row for each contract.
"""

from collections.abc import Callable
from typing import TypeAlias

from asian_xp_backends import Array, Arrays

from .._batches import PRICE_FIELDS, VOL_FIELDS, Batch, Feature
from .._fields import SAME_TIME, positive
from ..errors import held_warnings
from ..models import Correlated

GreeksOf: TypeAlias = Callable[[Batch], dict[str, Array]]


def gammas(batch: Batch, greeks: GreeksOf, found: dict[str, Array]) -> dict[str, Array]:
    """As each asset's prices move in proportion."""
    xp, step, columns = batch.backend.xp, _step(batch), []
    for name, prices in _prices(batch):
        up, down = _sides(batch, greeks, {name: step * prices})
        today = _today(batch, name)
        columns.append(xp.reshape(up["delta"] - down["delta"], (-1, batch.trade.assets())))
        columns[-1] = columns[-1] / (2 * step * today)
    gamma = xp.stack([column[:, i] for i, column in enumerate(columns)], axis=1)
    gamma = xp.reshape(gamma, found["gamma"].shape)
    new = {"gamma": gamma, "gamma_error": found["gamma_error"] + step * xp.abs(gamma)}
    if "cross_gamma" in found:
        matrix = xp.stack(columns, axis=1)
        new["cross_gamma"] = xp.reshape((matrix + matrix.mT) / 2, found["cross_gamma"].shape)
    return new


def gamma_buckets(
    batch: Batch, greeks: GreeksOf, found: dict[str, Array], having: str = "delta_buckets"
) -> dict[str, Array]:
    """As each future moves alone, for the strips that have the buckets named by `having`."""
    backend, trade, shape = batch
    xp, step, new = backend.xp, _step(batch), {}
    for number, (name, prices) in enumerate(_prices(batch)):
        place = f" {number}" if isinstance(trade.model, Correlated) else ""
        if having + place not in found:
            continue
        deltas = found[own := f"delta_buckets{place}"]
        prices = xp.reshape(xp.broadcast_to(prices, (*shape, deltas.shape[1])), deltas.shape)
        prices = positive(xp, xp.abs(prices))  # a normal price may have any sign
        # Contracts use few futures each, so the first of each moves in one pass, and so on.
        used = xp.abs(deltas) > 1e-13
        ranks = xp.where(used, xp.cumulative_sum(xp.astype(used, deltas.dtype), axis=1), 0.0)
        gamma = xp.zeros_like(deltas)
        for rank in range(1, deltas.shape[1] + 1):
            if backend.is_concrete(chosen := ranks == rank) and not backend.any(chosen):
                break
            moves = xp.reshape(xp.where(chosen, step * prices, 0.0), (*shape, -1))
            up, down = _sides(batch, greeks, {name: moves})
            gamma = xp.where(chosen, (up[own] - down[own]) / (2 * step * prices), gamma)
        new[f"gamma_buckets{place}"] = gamma
    return new


def vol_slopes(batch: Batch, greeks: GreeksOf) -> dict[str, Array]:
    """Vanna and volga, as all the vols move together."""
    step, fields = _step(batch), batch.trade.fields()
    names = [name for name, *_ in fields if name.rpartition("].")[2] in VOL_FIELDS]
    up, down = _sides(batch, greeks, dict.fromkeys(names, step))
    pairs = ("vanna", "delta"), ("volga", "vega")
    return {name: (up[first] - down[first]) / (2 * step) for name, first in pairs}


def _step(batch: Batch) -> float:
    """Wide enough that rounding, or the noise of a two-state grid, does not show."""
    rough = {Feature.BARRIER, Feature.EXERCISE} & {*batch.trade.features()}
    return (
        1e-3
        if batch.trade.contract.expiry.dtype == batch.backend.xp.float64 and not rough
        else 1e-2
    )


def _prices(batch: Batch) -> list[tuple[str, Array]]:
    """The field that holds each asset's."""
    fields = batch.trade.fields()
    return [(n, value) for n, value, _ in fields if n.rpartition("].")[2] in PRICE_FIELDS]


def _today(batch: Batch, name: str) -> Array:
    """`(rows, 1)`: the price that would fix today."""
    xp, fields = batch.backend.xp, {field.name: field.value for field in batch.trade.fields()}
    price = fields[name]
    if name.endswith("prices"):
        price, rolls = xp.broadcast_arrays(price, fields[name.removesuffix("prices") + "times"])
        gone = xp.sum(xp.astype(rolls[..., :-1] < -SAME_TIME, xp.int32), axis=-1, keepdims=True)
        price = xp.take_along_axis(price, gone, axis=-1)[..., 0]
    return xp.reshape(xp.broadcast_to(price, batch.shape), (-1, 1))


def _sides(batch: Batch, greeks: GreeksOf, moves: dict[str, Array]) -> Arrays:
    def moved(sign: float) -> Batch:
        fields = batch.trade.fields()
        values = (value + sign * moves[n] if n in moves else value for n, value, _ in fields)
        return batch._replace(trade=batch.trade.replace_fields(values))

    with held_warnings():  # the unmoved batch has given them
        return greeks(moved(1.0)), greeks(moved(-1.0))
