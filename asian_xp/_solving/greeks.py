"""The Greeks of one tile, from its solve and that solve's derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from asian_xp_backends import Array, Arrays, Backend

from .._batches import BY_LEGS, Feature, Trade
from .._fields import as_matrices, diagonal, positive, root
from .._lowering import market
from .._lowering.affine import forward_model
from ..contracts import Basket, TradedAccount
from ..models import VARIANCES, Affine, Heston, MultiBlackScholes
from .base import Calculation, Method, Pricer, Solution, SpotRisk
from .differences import BumpAndReprice, differentiate
from .shifted import CURVES, ShiftedGreeks


def greeks_calculation(
    method: Method, trade: Trade, second_order: bool = False
) -> GreeksCalculation | ShiftedGreeks:
    shifted = method._reads_shifts or trade.kind() in BY_LEGS
    return (ShiftedGreeks if shifted else GreeksCalculation)(second_order)


# The field that each Greek is taken in, as a number and as a curve.
_FLAT = {"vol": "vega", "rate": "rho", "dividend": "dividend_rho", "strike": "strike_delta"}
_VOLS = ("vol", "vol.vols")
# The powers of spot, deviation and life in each Greek's usual size.
_SIZES = {
    "delta": (0, 0, 0),
    "gamma": (-1, -1, 0),
    "theta": (1, 1, -1),
    "vega": (1, 0, 0.5),
    "rho": (1, 0, 1),
    "dividend_rho": (1, 0, 1),
    "strike_delta": (0, 0, 0),
}


def _parameters(trade: Trade) -> dict[str, str]:
    """The fields of a `Heston` and of a law of jumps, each with the name of its Greek."""
    if not isinstance(model := trade.model, Affine):
        return {}
    names = [name for name in model._ranges if name not in _FLAT]
    names += [f"jumps.{name}" for name in model.jumps._ranges] if model.jumps else []
    return {name: f"{name.replace('.', '_')}_delta" for name in names}


@dataclass(frozen=True)
class GreeksCalculation(Calculation):
    second_order: bool = False
    scalar: ClassVar[bool] = False
    gives_greeks: ClassVar[bool] = True

    def names(self, trade: Trade) -> list[str]:
        names = ["value", "error", "delta", "gamma", "gamma_error", "theta", *_FLAT.values()]
        names += ["vanna", "volga"] if self.second_order else []
        names += ["cross_gamma", "correlation_delta"] if isinstance(trade.contract, Basket) else []
        names += _parameters(trade).values()
        return names + [f"{CURVES[f.name]}_buckets" for f in trade.fields() if f.name in CURVES]

    def __call__(self, backend: Backend, trade: Trade, pricer: Pricer) -> tuple[Arrays, Solution]:
        found, solution = self._first_order(backend, trade, pricer)
        if isinstance(pricer, BumpAndReprice) and pricer.coarse is not None:
            rough = self._first_order(backend, trade, pricer._replace(pricer=pricer.coarse))[0]
            gaps = {name: backend.constant(abs(found[name] - rough[name])) for name in _SIZES}
            own = found["gamma_error"]
            gaps["gamma"] = backend.xp.where(backend.xp.isnan(own), 0.0, own) + 1.6 * gaps["gamma"]
            found["gamma_error"] = gaps["gamma"] + 1e-3 * backend.constant(abs(found["gamma"]))
            solution = solution._replace(
                greek_error=_greek_error(backend, trade, solution, found, gaps)
            )
        if self.second_order:
            found["vanna"], found["volga"] = _vol_slopes(backend, trade, pricer, solution)
        return tuple(found[name] for name in self.names(trade)), solution

    def _first_order(
        self, backend: Backend, trade: Trade, pricer: Pricer
    ) -> tuple[dict[str, Array], Solution]:
        xp = backend.xp
        ages = ("expiry", "payment") if isinstance(trade.contract, TradedAccount) else ()
        flat = _FLAT | _parameters(trade)
        wanted = (*flat, *CURVES, "correlation", *ages)
        solution, slopes = differentiate(backend, trade, pricer, wanted)
        assert solution.risk is not None
        found = {"value": solution.value, "error": solution.error, **solution.risk._asdict()}
        found |= dict.fromkeys(_FLAT.values(), xp.zeros_like(solution.value))
        for field, slope in slopes.items():
            if field in flat:
                found[flat[field]] = slope
            elif field in CURVES:
                found[f"{CURVES[field]}_buckets"] = slope
                if field != "forward.prices":
                    found[CURVES[field]] = xp.sum(slope, axis=0)

        # The pricing equation, on today's short rates. Once time passes, today's fixing is past.
        risk, affine = solution.risk, isinstance(trade.model, Affine)
        model = forward_model(xp, trade)
        if affine:
            rate, carry, _ = market.short_rates(backend, model)
            drift = market.spot(backend, model) * carry * risk.held_delta + solution.time_slope
            found["vega"] = _vega(backend, trade, slopes)
        elif isinstance(model, MultiBlackScholes):
            rate = market.short_rate(backend, model.rate)
            drift = _basket_drift(backend, model, rate, risk)
            found |= _basket_greeks(backend, risk.gamma, slopes["correlation"])
        else:
            spot = market.spot(backend, model)
            rate, carry, variance = market.short_rates(backend, model)
            drift = spot * (carry * risk.held_delta + variance / 2 * spot * risk.held_gamma)
        found["theta"] = rate * solution.value - drift
        if solution.theta is not None:
            found["theta"] = xp.where(xp.isnan(solution.theta), found["theta"], solution.theta)
        if ages:  # an account moves with spot, so the equation has more terms
            found["theta"] = -sum(slopes[name] for name in ages if name in slopes)
        return found, solution


def _greek_error(
    backend: Backend,
    trade: Trade,
    solution: Solution,
    found: dict[str, Array],
    gaps: dict[str, Array],
) -> Array:
    """The largest gap, as a share of the Greek and of its usual size at the money."""
    assert solution.deviation is not None
    xp, spot = backend.xp, market.spot(backend, forward_model(backend.xp, trade))
    life, greek_error = xp.maximum(trade.contract.expiry, 1e-6), xp.zeros_like(solution.value)
    for name, (spots, deviations, lives) in _SIZES.items():
        usual = 0.4 * spot**spots * solution.deviation**deviations * life**lives
        greek_error = xp.maximum(greek_error, gaps[name] / (usual + xp.abs(found[name])))
    return backend.constant(greek_error)


def _basket_drift(backend: Backend, model: MultiBlackScholes, rate: Array, risk: SpotRisk) -> Array:
    xp, moves = backend.xp, model.vol * model.spot
    correlation = xp.permute_dims(
        as_matrices(backend, model.correlation, moves.shape[0]), (1, 2, 0)
    )
    bent = xp.sum(correlation * moves * risk.held_gamma, axis=1) * moves / 2
    return xp.sum((rate - model.dividend) * model.spot * risk.held_delta + bent, axis=0)


def _basket_greeks(backend: Backend, gamma: Array, by_correlation: Array) -> dict[str, Array]:
    """Matrices are flattened, as a tile's results must be."""
    xp, (assets, _, size) = backend.xp, gamma.shape
    if by_correlation.ndim == 3:
        by_correlation = xp.reshape(2 * by_correlation, (-1, size))
    return {
        "gamma": xp.sum(xp.where(diagonal(backend, assets)[:, :, None], gamma, 0.0), axis=0),
        "cross_gamma": xp.reshape(gamma, (-1, size)),
        "correlation_delta": by_correlation,
    }


def _vega(backend: Backend, trade: Trade, slopes: dict[str, Array]) -> Array:
    xp = backend.xp
    if isinstance(trade.model, Heston):
        return sum(2 * root(xp, getattr(trade.model, name)) * slopes[name] for name in VARIANCES)
    return slopes["vol"] if "vol" in slopes else xp.sum(slopes["vol.vols"], axis=0)


def _vol_slopes(backend: Backend, trade: Trade, pricer: Pricer, base: Solution) -> Arrays:
    """Vanna and volga, by central differences of delta and vega on one layout."""
    xp, names = backend.xp, (*_VOLS, *VARIANCES)
    vol = next(f.value for f in trade.fields() if f.name in names)
    typical = xp.max(vol, axis=0) if vol.ndim == 2 else vol
    if isinstance(trade.model, Affine):  # there may be no vol to scale by
        typical = xp.full_like(vol, 0.1)
    elif Feature.LOCAL_VOL in trade.features():
        typical = xp.sqrt(market.short_rates(backend, trade.asset_model)[2])
    step = max(base.vol_step, 0.0 if vol.dtype == xp.float64 else 1e-2) * backend.constant(typical)

    def moved(name: str, value: Array, shift: Array) -> Array:
        if name in VARIANCES:
            return (root(xp, value) + shift) ** 2
        return value + shift if name in _VOLS else value

    sides = []
    for shift in (step, -step):
        own = trade.replace_fields(moved(name, value, shift) for name, value, _ in trade.fields())
        solution, slopes = differentiate(backend, own, pricer, names, base.layout)
        assert solution.risk is not None
        sides.append((solution.risk.delta, _vega(backend, own, slopes)))
    width = positive(xp, 2 * step)
    return tuple((up - down) / width for up, down in zip(*sides, strict=True))
