"""`greeks`, and the record that it returns."""

from __future__ import annotations

from asian_xp_backends import Array, Backend, BackendName

from ._batches import as_batch, smiles
from ._dispatch import choose_method, dispatch
from ._fields import Record, record, seed_fields
from ._solving import Method
from ._solving.greeks import greeks_calculation
from .contracts import Contract
from .models import Affine, Jumps, Model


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
