"""Greeks for the trades that are lowered by their legs, all from one reverse pass.

Delta, gamma and theta are derivatives in `Shifts`, so they need no formula for each model.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Shifts, Trade, asset_models
from .._fields import diagonal, positive, widen
from .._lowering.sums import assets
from .._lowering.sums.legs import legs_of
from ..models import Bachelier, SeveralAssets
from .base import Calculation, KeptLayout, Pricer, Solution
from .differences import BumpAndReprice, differentiate

# The Greek that each field of a model gives, as a number or as a curve.
_FLAT = {"vol": "vega", "rate": "rho", "dividend": "dividend_rho", "decay": "decay_delta"}
CURVES = {
    "forward.prices": "delta",
    "prices": "delta",
    "vol.vols": "vega",
    "vols": "vega",
    "vols.vols": "vega",
    "rate.rates": "rho",
    "dividend.rates": "dividend_rho",
}
_GREEKS = _FLAT | CURVES


@dataclass(frozen=True)
class ShiftedGreeks(Calculation):
    second_order: bool = False
    scalar: ClassVar[bool] = False
    gives_greeks: ClassVar[bool] = True

    def names(self, trade: Trade) -> list[str]:
        """The buckets of one of several models have its number after their name."""
        names = ["value", "error", "delta", "gamma", "gamma_error", "theta", "vega", "rho"]
        names += ["dividend_rho", "strike_delta", *["vanna", "volga"] * self.second_order]
        names += ["cross_gamma", "correlation_delta"] * isinstance(trade.model, SeveralAssets)
        for _, field, _, place in _market_fields(trade):
            names += [f"{CURVES[field]}_buckets{place}"] if field in CURVES else []
            names += [f"gamma_buckets{place}", "decay_delta"] * (field == "decay")
        return list(dict.fromkeys(names))

    def __call__(
        self, backend: Backend, trade: Trade, pricer: Pricer, layout: KeptLayout = None
    ) -> tuple[Arrays, Solution]:
        pricer = pricer.pricer if isinstance(pricer, BumpAndReprice) else pricer
        found, solution = _first_order(backend, trade, pricer, layout)
        if self.second_order:
            found["vanna"], found["volga"] = _vol_slopes(backend, trade, pricer, solution)
        if not isinstance(trade.model, SeveralAssets):
            by_asset = "delta", "gamma", "gamma_error", "vega", "dividend_rho", "decay_delta"
            found |= {n: found[n][0, :] for n in (*by_asset, "vanna", "volga") if n in found}
        return tuple(found[name] for name in self.names(trade)), solution._replace(greek_error=None)


def _market_fields(trade: Trade) -> Iterator[tuple[str, str, int, str]]:
    """Each one that gives a Greek: its name, its name in its own model, its asset, and what follows
    the name of its buckets."""
    count = len(models := asset_models(trade.model))
    for name, *_ in trade.fields():
        inner = re.fullmatch(r"models\[(\d+)\]\.(.*)", name)
        field, asset = (inner[2], int(inner[1])) if inner else (name, 0)
        if field in _GREEKS:
            yield name, field, asset, "" if "" in models else f" {asset if inner else count}"


def _first_order(
    backend: Backend, trade: Trade, pricer: Pricer, layout: KeptLayout
) -> tuple[dict[str, Array], Solution]:
    """Those that a model of several assets has for each have a first axis along the assets."""
    xp, trade = backend.xp, trade.widened(backend)
    every, zero = assets.assets_of(backend, trade), xp.zeros_like(trade.contract.expiry)
    count, futures = every[-1].numbers.stop, sum(a.strip.times.shape[0] for a in every if a.strip)

    def zeros(*shape: int) -> Array:
        return xp.broadcast_to(zero, (*shape, *zero.shape))

    shifts = Shifts._trusted(
        lapse=zero,
        spot_moves=zeros(count),
        spot_covariance=zeros(count, count),
        future_variances=zeros(futures) if futures else None,
    )
    fields = list(_market_fields(trade))
    wanted = *Shifts._numeric, "strike", "correlation", *(name for name, *_ in fields)
    solution, slopes = differentiate(backend, trade._replace(target=shifts), pricer, wanted, layout)

    found = {"value": solution.value, "error": solution.error, "theta": slopes["lapse"]}
    found |= {"strike_delta": slopes.get("strike", zero), "rho": zero}
    parts = {greek: [zeros(1)] * len(every) for greek in ("vega", "dividend_rho", "decay_delta")}
    for name, field, asset, place in fields:
        slope, greek = slopes[name], _GREEKS[field]
        if field in CURVES:
            slope = xp.reshape(slope, (-1, *zero.shape))  # a surface's nodes in one row
            found[f"{greek}_buckets{place}"], slope = slope, xp.sum(slope, axis=0)
        if greek == "rho":
            found[greek] = found[greek] + slope
        elif greek != "delta":
            parts[greek][asset] = xp.reshape(slope, (-1, *zero.shape))
        if field == "decay":
            strip, start = every[asset].strip, every[asset].first_future
            assert strip is not None
            bends = 2 * slopes["future_variances"][start : start + strip.times.shape[0], :]
            bends = bends / (strip.prices * strip.prices)
            found[f"gamma_buckets{place}"] = bends * (1 if solution.risk is None else math.nan)
    found |= {greek: xp.concat(rows) for greek, rows in parts.items()}
    if (by_correlation := slopes.get("correlation")) is not None:
        pairs = by_correlation.ndim == 3
        found["correlation_delta"] = (
            xp.reshape(2 * by_correlation, (count * count, -1)) if pairs else by_correlation
        )

    levels = xp.concat([assets.moving_spots(backend, asset) for asset in every])
    levels = xp.ones_like(levels) if isinstance(trade.model, Bachelier) else positive(xp, levels)
    gamma, error = _gammas(backend, trade, solution, slopes, levels)
    found["delta"], found["gamma_error"] = slopes["spot_moves"] / levels, error
    found["gamma"], found["cross_gamma"] = (
        _diagonal(backend, gamma),
        xp.reshape(gamma, (count * count, -1)),
    )
    return found, solution


def _diagonal(backend: Backend, matrix: Array) -> Array:
    own = diagonal(backend, matrix.shape[0])[:, :, None]
    return backend.xp.sum(backend.xp.where(own, matrix, 0.0), axis=0)


def _gammas(
    backend: Backend, trade: Trade, solution: Solution, slopes: dict[str, Array], levels: Array
) -> Arrays:
    """The matrix, and the errors on its diagonal. A method's own are better, if it has them."""
    xp, risk, squares = backend.xp, solution.risk, levels * levels[:, None, :]
    if risk is None:
        half = slopes["spot_covariance"]
        gamma = (half + xp.permute_dims(half, (1, 0, 2))) / squares
        share = 0 * solution.error if solution.greek_error is None else solution.greek_error
        return gamma, backend.constant(share * xp.abs(_diagonal(backend, gamma)))
    if risk.gamma.ndim == 3:
        return risk.gamma, risk.gamma_error
    # With one factor, they are in the size of the holdings, which is a product of spots.
    legs, numbers = legs_of(backend, trade), xp.arange(levels.shape[0])[:, None]
    asset, fx = legs.holdings[0].asset, legs.holdings[0].fx
    used = (numbers == asset.numbers.start) | (numbers == (fx or asset).numbers.start)
    apart = xp.where(numbers[:, None, :] == numbers, 0.0, legs.scale * risk.delta)
    gamma = xp.where(used & used[:, None, :], legs.scale**2 * risk.gamma + apart, 0.0) / squares
    return gamma, xp.where(used, risk.gamma_error * (legs.scale / levels) ** 2, 0.0)


def _vol_slopes(backend: Backend, trade: Trade, pricer: Pricer, base: Solution) -> Arrays:
    """Vanna and volga, by central differences as all the vols move together."""
    xp, size = backend.xp, trade.size()
    names = [name for name, field, *_ in _market_fields(trade) if _GREEKS[field] == "vega"]
    vols = [widen(backend, f.value, size) for f in trade.fields() if f.name in names]
    typical = xp.max(backend.constant(xp.concat([xp.reshape(v, (-1, size)) for v in vols])), axis=0)
    step = max(base.vol_step, 0.0 if typical.dtype == xp.float64 else 1e-2) * typical
    sides = []
    for shift in (step, -step):
        values = (f.value + shift if f.name in names else f.value for f in trade.fields())
        sides.append(_first_order(backend, trade.replace_fields(values), pricer, base.layout)[0])
    return tuple((sides[0][n] - sides[1][n]) / positive(xp, 2 * step) for n in ("delta", "vega"))
