"""One simulation of one tile: its price, its standard error and its risk to spot."""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend
from asian_xp_backends.sampling import (
    LANES,
    Control,
    PathProblem,
    PathwiseSums,
    RandomWalk,
    SampleSums,
    Sampling,
)

from .._batches import BY_LEGS, Trade
from .._fields import diagonal
from .._lowering import conditioning
from .._lowering.conditioning import flat, total
from .._lowering.many_factors import LognormalSum, lognormal_sum
from .._solving import Solution, SpotRisk
from ..contracts import Basket, Continuous
from . import _design_points
from ._dense import as_walk
from ._plan import Conditioning, condition, plan


class Simulation(NamedTuple):
    sampling: Sampling
    cuts: int
    """The parts of a continuous window."""


class Diagnostics(NamedTuple):
    relative: Array
    """The error over scale."""
    wild: Array
    """Whether the tails are too heavy to trust it."""
    crowded: Array
    """Whether a basket may have more design points than were sought."""
    noisy: Array
    """Whether a barrier leaves gamma in doubt."""


def solve(
    backend: Backend, trade: Trade, simulation: Simulation, keys: Array, risk: bool
) -> Solution:
    xp, sampling = backend.xp, simulation.sampling
    if by_legs := trade.kind() in BY_LEGS:
        terms, merging = as_walk(backend, trade, simulation.cuts)
    else:
        terms = lognormal_sum(backend, trade, simulation.cuts)
    fixed = backend.constant(terms)
    found = condition(backend, fixed)
    reduction, exchange_mean, surprise, slope = plan(backend, fixed, found)
    bound = _bound(backend, fixed, found)
    conditioned = sampling.control == Control.REGION
    typical = surprise if conditioned else xp.hypot(surprise, slope)
    never = crowded = xp.zeros_like(bound, dtype=xp.bool)
    if terms.amounts.shape[2] > 1:
        design = _design_points.find(backend, fixed)
        if conditioned:
            shifts, crowded = _design_points.shifts(backend, design, reduction, surprise, slope)
            reduction = reduction._replace(shifts=shifts)
        else:
            typical = xp.maximum(typical, _design_points.payment(backend, design))

    chances = xp.zeros_like(found.slopes), xp.zeros_like(bound)
    if conditioned:
        slopes = conditioning.loadings(backend, terms, found.direction)
        chances = conditioning.chances(backend, slopes, found.region)
        known = conditioning.exercise_value(xp, terms, *chances)
    elif sampling.control == Control.EXCHANGE:
        known = exchange_mean
    else:
        known, reduction = bound, reduction._replace(offset=bound)
    coefficients = terms.amounts * xp.exp(-terms.variance / 2)
    walk = RandomWalk(
        terms.deviation, coefficients, terms.factor, terms.correlation, terms.constant
    )
    problem = PathProblem(walk, reduction, keys, fixed.moves if risk else None)
    totals, sums = backend.simulate(problem, sampling)
    mean = xp.sum(totals.total, axis=1) / float(sampling.samples)
    value = known + mean

    # A handful of samples that are not zero says little of their spread, and none says nothing.
    totals, mean = backend.constant((totals, mean))
    missed = typical / float(sampling.samples)
    missed = xp.where(
        _certain(backend, fixed), 0.0, missed * xp.exp(-xp.sum(totals.hits, axis=1) / 16)
    )
    size = total(xp, xp.abs(fixed.amounts)) * xp.sqrt(fixed.dates) + xp.abs(fixed.constant)
    size = xp.where(bound > 0, size, xp.minimum(size, 1.0))
    error = xp.hypot(_standard_error(backend, totals, mean, sampling), missed)
    error = error + 2 * float(xp.finfo(size.dtype).eps) * size

    averaging = trade.contract.averaging
    if by_legs:
        error = xp.hypot(error, merging)
    elif isinstance(averaging, Continuous) and not averaging.geometric:
        # The bound shows how the price would move with shorter steps, to second order.
        finer = backend.constant(lognormal_sum(backend, trade, 2 * simulation.cuts))
        bias = (_bound(backend, finer, condition(backend, finer)) - bound) * (4 / 3)
        value = value + bias
        unseen = xp.abs(backend.constant(value) - bound - bias) / simulation.cuts**2
        error = xp.hypot(error, 0.05 * xp.abs(bias) + (unseen if conditioned else 0.0))

    left = fixed.variance - (found.slopes * found.slopes if conditioned else 0.0)
    unbounded = (fixed.amounts != 0) if conditioned else (fixed.amounts > 0)
    wild = xp.any(flat(xp, unbounded & (left > max(math.log(sampling.samples) / 2, 2.0))), axis=1)
    relative = error * fixed.discount
    return Solution(
        value=terms.scale * terms.discount * xp.where(value < 0, 0.0, value),
        error=fixed.scale * relative,
        diagnostics=Diagnostics(relative, wild, crowded, never),
        risk=sums and _risk(backend, trade, terms, walk, chances, sums, sampling),
        vol_step=2e-2,
    )


def _bound(backend: Backend, terms: LognormalSum, found: Conditioning) -> Array:
    chances = conditioning.chances(backend, found.slopes, found.region)
    return conditioning.exercise_value(backend.xp, terms, *chances)


def _certain(backend: Backend, terms: LognormalSum) -> Array:
    """Whether the payoff's sign is known."""
    xp = backend.xp
    amounts = xp.concat([flat(xp, terms.amounts), terms.constant[:, None]], axis=1)
    return xp.all(amounts >= 0, axis=1) | xp.all(amounts <= 0, axis=1)


def _standard_error(backend: Backend, totals: SampleSums, mean: Array, sampling: Sampling) -> Array:
    xp, count = backend.xp, float(sampling.samples)
    if sampling.sobol:
        return _between_lanes(backend, totals.total, sampling.samples)
    scatter = xp.sum(totals.squares, axis=1) / count - mean * mean
    return xp.sqrt(xp.maximum(scatter, 0.0) / (count - 1))


def _between_lanes(backend: Backend, sums: Array, count: int) -> Array:
    """The standard error of a mean, from its sums over lanes, which are independent."""
    xp = backend.xp
    whole, spare = divmod(count, LANES)
    shares = (float(whole) + xp.astype(xp.arange(LANES) < spare, sums.dtype)) / float(count)
    gaps = (sums - shares * xp.sum(sums, axis=-1)[..., None]) / float(count)
    lanes = min(count, LANES)
    return xp.sqrt(xp.sum(gaps * gaps, axis=-1) * (lanes / (lanes - 1)))


def _risk(
    backend: Backend,
    trade: Trade,
    terms: LognormalSum,
    walk: RandomWalk,
    chances: Arrays,
    sums: PathwiseSums,
    sampling: Sampling,
) -> SpotRisk:
    xp, count, spots = backend.xp, float(sampling.samples), terms.spots.shape[1]
    by_asset = terms.amounts * chances[0] + walk.coefficients * sums.first.coefficients / count
    by_asset, by_constant = xp.sum(by_asset, axis=1), chances[1] + sums.first.constant / count
    powers, unit = terms.moves[:, :, :-1], (terms.scale * terms.discount)[:, None]
    first = (powers @ by_asset[:, :, None])[:, :, 0] + terms.moves[:, :, -1] * by_constant[:, None]
    own, weighted = diagonal(backend, 2 * spots), powers * by_asset[:, None, :]
    curved = weighted @ powers.mT - xp.where(own, xp.sum(weighted, axis=2)[:, :, None], 0.0)
    second = xp.where(own & (sums.second < 0), 0.0, sums.second) / count + curved
    noise = _between_lanes(backend, backend.constant(sums.second_by_lane), sampling.samples)

    levels = xp.concat([terms.spots, terms.spots], axis=1)
    delta = (unit * first / levels).mT
    gamma = xp.permute_dims((unit / levels)[:, :, None] * second / levels[:, None, :], (1, 2, 0))
    error = (unit * noise / (levels * levels)).mT
    if not (isinstance(trade.contract, Basket) or trade.kind() in BY_LEGS):
        return SpotRisk(delta[0, :], gamma[0, 0, :], error[0, :], delta[1, :], gamma[1, 1, :])
    moving, held = slice(None, spots), slice(spots, None)
    free = delta[moving, :], gamma[moving, moving, :], error[moving, :]
    return SpotRisk(*free, delta[held, :], gamma[held, held, :])
