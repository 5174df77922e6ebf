"""Greeks on every back end, from one solve and one pass back through it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from asian_xp_backends import Array, Arrays, Backend

from . import _market as market
from ._batch import Trade, as_batch, widen
from ._dispatch import dispatch
from ._method import Job, Method, Quote, Quoter
from ._records import Record, record
from .contracts import Contract
from .models import Model


@record
class Greeks(Record):
    """Sensitivities of `value`, per unit: vega per 1.00 of vol, and rho per 1.00 of rate.

    Each has the batch shape. Buckets have one more axis, along their curve, and are None for an
    input that is not a curve. Vega and the rhos are then for a parallel shift: the buckets' sum.
    """

    value: Array
    error: Array
    delta: Array
    gamma: Array
    gamma_error: Array
    vega: Array
    rho: Array
    theta: Array
    """Per year of time passing, with spot held."""
    dividend_rho: Array
    strike_delta: Array
    """Zero for a floating strike."""
    vanna: Array | None = None
    volga: Array | None = None
    delta_buckets: Array | None = None
    vega_buckets: Array | None = None
    rho_buckets: Array | None = None
    dividend_rho_buckets: Array | None = None

    def __post_init__(self) -> None:
        """Results are arrays already."""


def greeks(
    contract: Contract,
    model: Model,
    method: Method | None = None,
    *,
    backend: str | Backend | None = None,
    second_order: bool = False,
) -> Greeks:
    """A price and its Greeks, with the arguments of `price`. `second_order` adds vanna and volga.

    >>> import asian_xp as ax
    >>> option = ax.FixedStrikeAsian(strike=[90, 100, 110], expiry=1.0)
    >>> risk = ax.greeks(option, ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3))
    >>> risk.delta.round(3)
    array([0.806, 0.643, 0.45 ])
    """
    batch = as_batch(contract, model, backend)
    job = GreeksJob(bool(second_order))
    return Greeks(**dict(zip(job.names(batch.trade), dispatch(batch, method, job), strict=True)))


# The field that each Greek is taken in, as a number and as a curve.
_FLAT = {"vol": "vega", "rate": "rho", "dividend": "dividend_rho", "strike": "strike_delta"}
_CURVES = {
    "forward.prices": "delta",
    "vol.vols": "vega",
    "rate.rates": "rho",
    "dividend.rates": "dividend_rho",
}
_VOLS = ("vol", "vol.vols")


@dataclass(frozen=True)
class GreeksJob(Job):
    second_order: bool = False
    scalar: ClassVar[bool] = False

    def names(self, trade: Trade) -> list[str]:
        names = ["value", "error", "delta", "gamma", "gamma_error", "theta", *_FLAT.values()]
        names += ["vanna", "volga"] if self.second_order else []
        return names + [f"{_CURVES[f.name]}_buckets" for f in trade.fields() if f.name in _CURVES]

    def __call__(self, backend: Backend, trade: Trade, quoter: Quoter) -> tuple[Arrays, Quote]:
        xp = backend.xp
        quote, slopes = _differentiate(backend, trade, quoter, (*_FLAT, *_CURVES))
        assert quote.risk is not None
        found = {"value": quote.value, "error": quote.error, **quote.risk._asdict()}
        found |= dict.fromkeys(_FLAT.values(), xp.zeros_like(quote.value))
        for field, slope in slopes.items():
            if field in _FLAT:
                found[_FLAT[field]] = slope
            else:
                found[f"{_CURVES[field]}_buckets"] = slope
                if field != "forward.prices":
                    found[_CURVES[field]] = xp.sum(slope, axis=0)

        # The pricing equation, on today's short rates. Once time passes, today's fixing is past.
        spot = market.spot(backend, trade.model)
        rate, carry, variance = market.short_rates(backend, trade.model)
        moving = carry * quote.risk.held_delta + variance / 2 * spot * quote.risk.held_gamma
        found["theta"] = rate * quote.value - spot * moving
        if self.second_order:
            found["vanna"], found["volga"] = _vol_slopes(backend, trade, quoter, quote.layout)
        return tuple(found[name] for name in self.names(trade)), quote


def _differentiate(
    backend: Backend, trade: Trade, quoter: Quoter, wanted: tuple[str, ...], layout: Any = None
) -> tuple[Quote, dict[str, Array]]:
    """A quote, and each contract's derivative in those of the wanted fields that it has."""
    fields = trade.fields()
    size = max(field.value.shape[-1] for field in fields)
    moved = [i for i, field in enumerate(fields) if field.name in wanted]

    def quote(backend: Backend, inputs: Arrays, fixed: tuple[list[Array], Any]) -> Quote:
        own = dict(zip(moved, inputs, strict=True))
        tile = trade.replace_fields(own.get(i, value) for i, value in enumerate(fixed[0]))
        return quoter(backend, tile, fixed[1], risk=True)

    inputs = tuple(widen(backend, fields[i].value, size) for i in moved)
    result, slopes = backend.gradients(quote, inputs, ([f.value for f in fields], layout))
    return result, {fields[i].name: slope for i, slope in zip(moved, slopes, strict=True)}


def _vol_slopes(backend: Backend, trade: Trade, quoter: Quoter, layout: Any) -> Arrays:
    """Vanna and volga, by central differences of delta and vega on one layout."""
    xp = backend.xp
    vol = next(f.value for f in trade.fields() if f.name in _VOLS)
    typical = xp.max(vol, axis=0) if vol.ndim == 2 else vol
    step = (1e-4 if vol.dtype == xp.float64 else 1e-2) * backend.constant(typical)
    sides = []
    for shift in (step, -step):
        values = (f.value + shift if f.name in _VOLS else f.value for f in trade.fields())
        quote, slopes = _differentiate(backend, trade.replace_fields(values), quoter, _VOLS, layout)
        assert quote.risk is not None
        (vega,) = slopes.values()
        sides.append((quote.risk.delta, xp.sum(vega, axis=0) if vega.ndim == 2 else vega))
    width = market.positive(xp, 2 * step)
    return tuple((up - down) / width for up, down in zip(*sides, strict=True))
