"""The control for stepped paths: an exchange of lognormals that follow the average and strike."""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import ShiftedLocalVol, Trade, local_variance
from .._fields import root
from .._lowering.events import Events, variances
from .._lowering.geometric import exchange
from .._lowering.payoffs import payoff
from .._lowering.timeline import steps, still_to_come
from ._survival import SAMPLES, Start, floored


class ControlVariate(NamedTuple):
    medians: Arrays
    loads: Arrays
    """Of their logs on each step's draw."""
    sign: Array
    value: Array
    deviation: Array
    """Of the payoff before its floor, roughly."""
    gain: Array
    """The payoff along the forward."""

    def sample(self, backend: Backend, z: Array, bandwidth: Array) -> Array:
        """Each path's payoff, less its mean."""
        legs = [
            median * backend.xp.exp(z.mT @ loads)
            for median, loads in zip(self.medians, self.loads, strict=True)
        ]
        return floored(backend, self.sign * (legs[0] - legs[1]), bandwidth) - self.value


def forward_variances(backend: Backend, trade: Trade, line: Events, unit: Array) -> Array:
    """Of the step to each node, along the forward."""
    model, found = trade.asset_model, variances(backend, trade.asset_model, line, unit, SAMPLES)
    if not isinstance(model, ShiftedLocalVol):
        return found
    # Not the vol at the node, which may be where an event starts.
    lengths, forwards = steps(backend, line.times), unit * backend.xp.exp(line.growth)
    middle = local_variance(backend, model, line.times - lengths / 2, forwards)
    return lengths * middle * found


def control_variate(
    backend: Backend, trade: Trade, line: Events, unit: Array, start: Start, spent: Array
) -> ControlVariate:
    """`spent` is from `forward_variances`."""
    xp, terms, (price, total, _) = backend.xp, payoff(trade, unit), start
    deviations = root(xp, spent[1:, :])
    ahead = still_to_come(backend, (line.before + line.after)[1:, :])
    total = total + (ahead[0, :] + line.after[0, :]) * terms.state(xp, price)
    total = total + xp.sum(line.shift, axis=0)
    average = xp.maximum(terms.average(xp, total, xp.ones_like(unit), price), 0.01)
    other = -terms.on_average * terms.gain(0.0, price * xp.exp(line.growth[-1, :]))
    share = 1.0 if terms.geometric else xp.minimum(price / average, 2.0)
    loads = deviations * ahead * share, deviations * float(terms.on_price is not None)
    own = (xp.sum(load * load, axis=0) for load in loads)
    apart = xp.sum((loads[0] - loads[1]) ** 2, axis=0)
    get, give, _ = exchange(backend, average, other, apart, terms.on_average)
    medians = tuple(mean * xp.exp(-v / 2) for mean, v in zip((average, other), own, strict=True))
    gain = xp.maximum(terms.on_average * (average - other), 0.0)
    return ControlVariate(
        medians, loads, terms.on_average, get - give, average * root(xp, apart), gain
    )
