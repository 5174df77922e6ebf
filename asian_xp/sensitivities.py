"""Greeks on every back end, from one solve and one pass back through it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from asian_xp_backends import Array, Arrays, Backend, BackendName

from ._batches import BY_LEGS, Feature, Trade, as_batch, smiles
from ._dispatch import choose_method, dispatch
from ._fields import Record, as_matrices, diagonal, positive, record, root, seed_fields
from ._lowering import market
from ._lowering.affine import forward_model
from ._solving import Calculation, Method, Pricer, Solution, SpotRisk
from ._solving.differences import BumpAndReprice, differentiate
from ._solving.shifted import CURVES, ShiftedGreeks
from .contracts import Basket, Contract, TradedAccount
from .models import Affine, Heston, Jumps, Model, MultiBlackScholes


@record
class Greeks(Record):
    """A price and its sensitivities, as `greeks` returns them.

    Each is per unit of its input, so vega is per 1.00 of vol and rho is per 1.00 of rate. Each
    has the batch shape, unless another is given below. Under a model of several assets, `delta`,
    `gamma`, `gamma_error`, `vega`, `dividend_rho`, `decay_delta`, `vanna` and `volga` have the
    shape `(..., assets)`.

    Attributes
    ----------
    value, error : array
        The price and its estimated absolute error, as from `price`.
    delta, gamma : array
        The first and second derivatives in the spot or forward.
    gamma_error : array
        The estimated absolute error of gamma, or NaN if the method has no estimate.
    vega, rho, dividend_rho : array
        The derivatives in vol, rate and dividend yield. For a curve, each is for a parallel
        shift, and is the sum of the buckets.
    theta : array
        The change in value per year as time passes, with spot held fixed.
    strike_delta : array
        The derivative in the strike. It is zero for a floating strike.
    vanna, volga : array or None
        The derivatives of delta and of vega in vol. They are None without `second_order`.
    delta_buckets, vega_buckets, rho_buckets, dividend_rho_buckets : array or None
        The derivative in each node of the forward, vol, rate or dividend curve, with shape
        `(..., nodes)`. Each is None if its input is not a curve. Under `Futures`, the first two
        are in each future's price and vol. Under `Correlated`, each is a tuple with an entry for
        each model, and `rho_buckets` has one more for `rate`. Under a `VolSurface`, `vega_buckets`
        has the shape `(..., times, strikes)`.
    gamma_buckets : array or None
        Under `Futures`, the second derivative in each future's price alone, laid out as
        `delta_buckets`. It is NaN with `MonteCarlo`.
    decay_delta : array or None
        Under `Futures`, the derivative in `decay`.
    cross_gamma : array or None
        For several assets, the second derivatives in each pair of spots, with shape
        `(..., assets, assets)`. Its diagonal is `gamma`.
    correlation_delta : array or None
        For several assets, the derivative in correlation. If that was given as a matrix, the shape
        is `(..., assets, assets)`, and the two entries for a pair of assets move together.
        Under `Heston`, it is in the correlation between the price and its variance.
    variance_delta, reversion_delta, long_variance_delta, vol_of_vol_delta : array or None
        Under `Heston`, the derivative in each of these parameters. Its `vega` is for the same move
        in the square roots of `variance` and `long_variance`.
    jumps_delta : a law of jumps, or None
        A record of the same class as the model's `jumps`, which holds the derivative in each
        parameter: `jumps_delta.intensity`, for example.

    Examples
    --------
    >>> vols = ax.VolCurve(times=[0.5, 1.0], vols=[0.3, 0.28])
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=vols)
    >>> risk = ax.greeks(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model)
    >>> print(risk.vega.round(1), risk.vega_buckets.round(1), risk.rho_buckets)
    21.9 [16.7  5.2] None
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
    cross_gamma: Array | None = None
    """For a basket: `(..., assets, assets)`, with gamma on its diagonal."""
    correlation_delta: Array | None = None
    """For a basket: in the one number, or in each pair's two entries of a matrix together."""
    gamma_buckets: Array | None = None
    decay_delta: Array | None = None
    variance_delta: Array | None = None
    reversion_delta: Array | None = None
    long_variance_delta: Array | None = None
    vol_of_vol_delta: Array | None = None
    jumps_delta: Jumps | None = None

    def __post_init__(self) -> None:
        """Results are arrays already."""


def greeks(
    contract: Contract,
    model: Model,
    method: Method | None = None,
    *,
    backend: BackendName | Backend | None = None,
    second_order: bool = False,
) -> Greeks:
    """Compute the price of a contract, or a batch of contracts, with its sensitivities.

    It works on every back end, and does not need JAX.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian or Basket or TradedAccount
        What is paid.
    model : Model
        How prices move. Its fields and the contract's broadcast into a batch, as for `price`.
    method : Method, optional
        How to compute the price. The default is the same as for `price`.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.
    second_order : bool, default False
        Whether to compute vanna and volga as well. Gamma is always computed.

    Returns
    -------
    Greeks
        The price and its sensitivities. Each has the batch shape, except as `Greeks` describes.

    Raises
    ------
    InputError
        If the input is invalid, or the method cannot price the contract.

    Warns
    -----
    AccuracyWarning
        If some prices miss the method's tolerance, or some Greeks are unreliable.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=[90, 100, 110], expiry=1.0)
    >>> risk = ax.greeks(option, ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3))
    >>> print(risk.delta.round(3))
    [0.806 0.643 0.45 ]
    """
    batch = as_batch(contract, model, backend, others=seed_fields(method))
    method = choose_method(method, batch.trade)
    calculation = greeks_calculation(method, batch.trade, bool(second_order))
    found = dict(
        zip(calculation.names(batch.trade), dispatch(batch, method, calculation), strict=True)
    )
    engine, square = batch.backend, (*batch.shape, *[batch.trade.assets()] * 2)
    for name in ("cross_gamma", "correlation_delta"):
        if name in found and found[name].ndim > len(batch.shape):
            with engine.context():
                found[name] = engine.xp.reshape(found[name], square)
    for number, surface in smiles(batch.trade.model).items():
        name = "vega_buckets" if "vega_buckets" in found else f"vega_buckets {number}"
        with engine.context():
            found[name] = engine.xp.reshape(found[name], (*batch.shape, *surface.vols.shape[-2:]))
    fields: dict[str, Array] = {}
    for name, array in zip(found, engine.delivered(tuple(found.values())), strict=True):
        name, _, place = name.partition(" ")
        if place:
            parts = fields.get(name, (None,) * (batch.trade.assets() + (name == "rho_buckets")))
            array = (*parts[: int(place)], array, *parts[int(place) + 1 :])
        fields[name] = array
    if isinstance(model, Affine) and (jumps := model.jumps):
        slopes = {name: fields.pop(f"jumps_{name}_delta") for name in jumps._ranges}
        fields["jumps_delta"] = jumps._replace(**slopes)
    return Greeks(**fields)


def greeks_calculation(
    method: Method, trade: Trade, second_order: bool = False
) -> GreeksCalculation | ShiftedGreeks:
    shifted = method._reads_shifts or trade.kind() in BY_LEGS
    return (ShiftedGreeks if shifted else GreeksCalculation)(second_order)


# The field that each Greek is taken in, as a number and as a curve.
_FLAT = {"vol": "vega", "rate": "rho", "dividend": "dividend_rho", "strike": "strike_delta"}
_VOLS = ("vol", "vol.vols")
_VARIANCES = ("variance", "long_variance")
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
        return sum(2 * root(xp, getattr(trade.model, name)) * slopes[name] for name in _VARIANCES)
    return slopes["vol"] if "vol" in slopes else xp.sum(slopes["vol.vols"], axis=0)


def _vol_slopes(backend: Backend, trade: Trade, pricer: Pricer, base: Solution) -> Arrays:
    """Vanna and volga, by central differences of delta and vega on one layout."""
    xp, names = backend.xp, (*_VOLS, *_VARIANCES)
    vol = next(f.value for f in trade.fields() if f.name in names)
    typical = xp.max(vol, axis=0) if vol.ndim == 2 else vol
    if isinstance(trade.model, Affine):  # there may be no vol to scale by
        typical = xp.full_like(vol, 0.1)
    elif Feature.LOCAL_VOL in trade.features():
        typical = xp.sqrt(market.short_rates(backend, trade.asset_model)[2])
    step = max(base.vol_step, 0.0 if vol.dtype == xp.float64 else 1e-2) * backend.constant(typical)

    def moved(name: str, value: Array, shift: Array) -> Array:
        if name in _VARIANCES:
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
