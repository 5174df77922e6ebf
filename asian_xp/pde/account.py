"""Options on a traded account, by Vecer's (2001) Hamilton-Jacobi-Bellman equation.

With `z` the account over spot, `q` the position and `k` the carry less the account's rate:

    u_t + max over q of (k (q - z) u_z + vol^2 (q - z)^2 u_zz / 2) = 0

`u` is convex, so the best position is at a limit. The state here is `z`'s mean at expiry under the
position that the drift favours, which leaves drift only where the other position is better.
"""

from __future__ import annotations

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Kind, Trade
from .._fields import positive, root, widen
from .._lowering import market
from .._solving import AdaptiveMethod, Solution, SolveOptions, method
from ..contracts import TradedAccount
from ._theta import Rates, read, step

_CELLS = 16
"""On each side of the kink, before refinement. Every level is a multiple."""
_LEVELS = (2, 3, 4)
_REACH = 6.5


@method
class HJB(AdaptiveMethod):
    """A solver of the Hamilton-Jacobi-Bellman equation: the method for a `TradedAccount`.

    It uses Crank-Nicolson with policy iteration, and extrapolates from three grids. The model
    must have flat inputs and no curves.

    Parameters
    ----------
    tolerance : float, default 1e-6
        The absolute error to aim for, as a fraction of spot. Grids are refined as for `PDE`.

    Examples
    --------
    >>> vacation_call = ax.TradedAccount(expiry=1.0, lower=0.0, upper=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> print(ax.price(vacation_call, model, ax.HJB(tolerance=1e-5)).value.round(2))
    11.92
    """

    _kinds = (Kind.ACCOUNT,)

    def _refusal(self, trade: Trade) -> str | None:
        flat = "takes flat rates and vols only, and no curves" if trade.has_curves() else None
        return super()._refusal(trade) or flat

    def _refinements(self, double: bool) -> tuple[int, ...]:
        return (2, 4, 8, 16) if double else (1, 2)

    def _width(self, trade: Trade, fineness: int) -> int:
        return 8 * _CELLS * _LEVELS[-1] * fineness

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, contract, model = backend.xp, trade.contract, trade.asset_model
        assert isinstance(contract, TradedAccount)
        spot = market.spot(backend, model)
        rate, carry, variance = market.short_rates(backend, model)
        expiry = xp.where(contract.expiry < 0, 0.0, contract.expiry)
        drift = 0 * expiry if contract.account_rate is None else carry - contract.account_rate
        long = drift >= 0
        limits = (xp.where(flag, contract.upper, contract.lower) for flag in (long, ~long))
        account = _Account(variance * expiry, drift * expiry, *limits)
        size = max(part.shape[0] for part in account)
        account = _Account._make(widen(backend, part, size) for part in account)
        decay = xp.exp(-account.drift)
        state = contract.account / spot * decay + account.favoured * (1 - decay)
        grid = options.layout or _lay_out(backend, backend.constant(account))
        place = xp.asinh(state / grid.unit) / grid.cell
        inside = (xp.abs(place) < _CELLS) & (account.variance > 0)

        found = []
        for level in (options.fineness * level for level in _LEVELS):
            numbers = xp.arange(2 * _CELLS * level + 1, dtype=spot.dtype)[:, None] / level - _CELLS
            nodes = grid.unit * xp.sinh(numbers * grid.cell)
            values = _march(backend, account, nodes, _CELLS * level)
            index = (xp.where(inside, place, 0.0) + _CELLS) * level
            found.append(read(backend, values, index, 6))
        coarse, fine = (9 * found[1] - 4 * found[0]) / 5, (16 * found[2] - 9 * found[1]) / 7
        floor = xp.maximum(state, 0.0)
        value = xp.where(inside & (fine >= floor), fine, floor)

        payment = expiry if contract.payment is None else contract.payment
        unit = xp.exp(carry * expiry - rate * payment)
        # Where the policy switches between nodes, the error is second order but not smooth.
        rough = xp.abs(found[2] - found[1])
        rough = xp.where(account.drift == 0, 0.02 * rough, 0.3 * rough)
        gap = xp.maximum(2 * xp.abs(fine - coarse) + rough, floor - fine)
        curable = backend.constant(xp.where(inside, gap, 0.0) * unit)
        rounding = backend.constant(100 * float(xp.finfo(spot.dtype).eps) * (value + grid.unit))
        relative = curable + rounding
        return Solution(
            value=spot * unit * value,
            error=backend.constant(spot) * relative,
            diagnostics=(relative, (relative > self.tolerance) & (curable > rounding)),
            layout=grid,
            policy=_position(backend, account, nodes, values, state, place, level),
        )


class _Account(NamedTuple):
    """Variance and drift are over the whole life."""

    variance: Array
    drift: Array
    favoured: Array
    other: Array


class _Grid(NamedTuple):
    """The state is `unit * sinh(cell * number)`."""

    unit: Array
    cell: Array


def _lay_out(backend: Backend, account: _Account) -> _Grid:
    xp = backend.xp
    largest = xp.maximum(xp.abs(account.favoured), xp.abs(account.other))
    largest = positive(xp, largest * xp.maximum(xp.exp(-account.drift), 1.0))
    deviation = xp.maximum(root(xp, account.variance), 1e-12)
    unit = largest * deviation / (1 + deviation)
    cell = xp.asinh(largest * xp.expm1(xp.minimum(_REACH * deviation, 30.0)) / unit) / _CELLS
    # With no drift the policy switches midway between the limits. Make that a node.
    switch = xp.asinh(xp.abs(account.favoured + account.other) / (2 * unit))
    count = xp.floor(switch / cell)
    return _Grid(unit, xp.where(count > 0, switch / positive(xp, count), cell))


def _coefficients(backend: Backend, account: _Account, state: Array, to_go: Array) -> Arrays:
    """The diffusion under each position, and the drift under the other one."""
    gap = account.favoured - state
    shift = (account.other - account.favoured) * backend.xp.exp(-account.drift * to_go)
    half = account.variance / 2
    return half * gap * gap, half * (gap + shift) * (gap + shift), account.drift * shift


def _march(backend: Backend, account: _Account, nodes: Array, steps: int) -> Array:
    xp, gaps = backend.xp, nodes[1:, :] - nodes[:-1, :]
    before, after = gaps[:-1, :], gaps[1:, :]
    span = before + after

    def advance(values: Array, number: Array) -> Array:
        # Steps grow from expiry, which keeps the kink from ringing.
        start, end = (number / steps) ** 2, ((number + 1) / steps) ** 2
        own, other, drift = _coefficients(backend, account, nodes[1:-1, :], (start + end) / 2)
        half, scale = values, (end - start) / 2 / span
        for _ in range(2):
            slopes = (half[1:, :] - half[:-1, :]) / gaps
            slope = (slopes[1:, :] * before + slopes[:-1, :] * after) / span
            bend = 2 * (slopes[1:, :] - slopes[:-1, :]) / span
            switch = _switches(backend, other - own, drift, slope, bend)
            diffusion, push = 2 * xp.where(switch, other, own), xp.where(switch, drift, 0.0)
            below, above = (diffusion - push * after) / before, (diffusion + push * before) / after
            rates = Rates(scale * below, scale * above)
            half = step(backend, values, rates, 1.0, values[0, :], values[-1, :])
        return 2 * half - values

    numbers = xp.arange(steps, dtype=nodes.dtype)
    return backend.scan(backend.recomputed(advance), xp.maximum(nodes, 0.0), numbers)


def _switches(backend: Backend, more: Array, drift: Array, slope: Array, bend: Array) -> Array:
    """Whether the other position is better. Far from the kink, slope and bend are rounding."""
    xp = backend.xp
    gain = more * xp.maximum(bend, 0.0) + drift * xp.maximum(slope, 0.0)
    return (more > 0) & ((drift == 0) | (gain > 0))


def _position(
    backend: Backend,
    account: _Account,
    nodes: Array,
    values: Array,
    state: Array,
    place: Array,
    level: int,
) -> Array:
    xp, gaps = backend.xp, nodes[1:, :] - nodes[:-1, :]
    slopes = (values[1:, :] - values[:-1, :]) / gaps
    bends = 2 * (slopes[1:, :] - slopes[:-1, :]) / (gaps[1:, :] + gaps[:-1, :])
    index = (xp.clip(place, 1.0 - _CELLS, _CELLS - 1.0) + _CELLS) * level
    slope, bend = read(backend, slopes, index - 0.5, 2), read(backend, bends, index - 1, 2)
    own, other, drift = _coefficients(backend, account, state, 1.0)
    switch = _switches(backend, other - own, drift, slope, bend)
    return xp.where(switch, account.other, account.favoured)
