"""Steps of the log of the martingale under `Heston` and `Levy`. Paths are `(paths, batch)`."""

from collections.abc import Iterator

from asian_xp_backends import Array, Arrays, Backend

from ..._batches import Check, Trade
from ..._fields import Leaf, positive, root
from ..._lowering.affine import jump_growth
from ..._lowering.one_factor import mean_decay
from ...errors import AccuracyWarning, warn
from ...models import Affine, Heston, Jumps, KouJumps, MertonJumps
from .samplers import MOST_JUMPS, SAMPLERS, Span

_SWITCH = 1.5
"""The squared spread of the next variance, over its mean, above which it has an atom at zero."""


def refusal(model: Affine) -> str | None:
    if model.jumps is None or type(model.jumps) in SAMPLERS:
        return None
    laws = ", ".join(law.__name__ for law in SAMPLERS)
    return f"has samplers for {laws}, but cannot simulate {type(model.jumps).__name__} jumps"


def watch_gradients(backend: Backend, trade: Trade) -> Trade:
    """For paths with no weights, warn of a derivative that needs them."""
    law = trade.affine.jumps
    if law is None or not (weighted := SAMPLERS[type(law)].weighted):
        return trade
    names = {f"jumps.{name}": name for name in weighted} | {"averaging.times": "times"}

    def watched(leaf: Leaf) -> Array:
        if (name := names.get(leaf.name)) is None:
            return leaf.value
        text = (
            f"the derivative of simulate in {name} is wrong, because a path's "
            f"{type(law).__name__} draws change by leaps with it. Hold {name} fixed with "
            "jax.lax.stop_gradient, or differentiate price."
        )
        return backend.watched(leaf.value, lambda: warn(AccuracyWarning(text)))

    return trade.replace_fields(map(watched, trade.fields()))


def jump_checks(model: Affine, life: Array) -> Iterator[Check]:
    if isinstance(model.jumps, MertonJumps | KouJumps):
        text = f"gives {{:g}} jumps in a path, but a simulation takes at most {MOST_JUMPS:,}."
        count = model.jumps.intensity * life
        yield Check("jumps.intensity", count > MOST_JUMPS, count, text, 0)


def count_draws(model: Affine) -> tuple[int, int]:
    """For a step of the diffusion, and for one of the jumps."""
    return 1 + isinstance(model, Heston), SAMPLERS[type(model.jumps)].draws if model.jumps else 0


def jumps(
    backend: Backend, law: Jumps | None, held: Jumps | None, lengths: Arrays, z: Array
) -> Arrays:
    """Each step's jump and its weight, as `(steps, paths, batch)`.

    `lengths` are the steps' own and their held ones, and `z` is `(steps, draws, paths)`.
    """
    if law is None:
        none = 0 * lengths[0][:, None, :]
        return none, none + 1
    spans = (Span(own, part[:, None, :]) for own, part in zip((law, held), lengths, strict=True))
    draws = tuple(z[:, k, :, None] for k in range(z.shape[1]))
    return SAMPLERS[type(law)].sample(backend, next(spans), next(spans), draws)


def diffuse(backend: Backend, model: Affine, variance: Array, length: Array, z: Array) -> Arrays:
    """The move between jumps, the variance that it spends, and the next variance."""
    xp = backend.xp
    drift = -length * jump_growth(xp, model.jumps, model.spot) if model.jumps else 0.0
    if isinstance(model, Heston):
        move, spent, variance = _quadratic_exponential(backend, model, variance, length, z)
        return move + drift, spent, variance
    spent = model.vol * model.vol * length
    return model.vol * root(xp, length) * z[0, :, None] - spent / 2 + drift, spent, variance


def _quadratic_exponential(
    backend: Backend, model: Heston, variance: Array, length: Array, z: Array
) -> Arrays:
    """Andersen's (2008) scheme, with his martingale correction.

    It is written in the variance's surprise over the vol of vol, so it holds as that falls to zero.
    """
    xp, noise, rho, pull = backend.xp, model.vol_of_vol, model.correlation, model.reversion
    span = length * mean_decay(xp, pull * length)
    kept, supply = 1 - pull * span, pull * model.long_variance * span
    mean, scatter = variance * kept + supply, (variance * kept + supply / 2) * span
    expected = model.long_variance * (length - span) + variance * span
    late = span / (1 + kept)  # the weight of the step's last variance in its integral
    ratio = scatter / xp.maximum(mean * mean, 1e-18)
    spread, lift = noise * noise * ratio, rho * (1 + pull * late - rho * noise * late / 2)
    draw, calm = z[1, :, None], spread <= _SWITCH

    room = 2 - xp.minimum(spread, _SWITCH)
    reach = root(xp, ratio / (room + xp.sqrt(2 * room)))
    size = mean * reach / (1 + (noise * reach) ** 2)
    surprise = size * (2 * draw + noise * reach * (draw * draw - 1))
    bend = xp.minimum(lift * size * noise * reach, 0.45)
    correction = 2 * (lift * size) ** 2 / (1 - 2 * bend) - xp.log1p(-2 * bend) / 2 - bend

    alive, unit = 2 / (1 + xp.maximum(spread, _SWITCH)), xp.where(calm, 1.0, noise)
    tail = xp.maximum(backend.normal_cdf(-draw), 1e-30) / alive
    other = mean * (-xp.log(xp.minimum(tail, 1.0)) / alive - 1) / unit
    tilt = lift * mean / unit
    other_correction = xp.log1p(tilt / (1 - xp.minimum(tilt / alive, 0.9))) - tilt
    surprise = xp.where(calm, surprise, other)

    spent = xp.maximum(expected + late * noise * surprise, 0.0)
    # What the surprise leaves out of the correlated part is as good as independent.
    missed = xp.maximum(expected - (1 + pull * late) ** 2 * scatter, 0.0)
    own = xp.maximum((1 - rho * rho) * spent + rho * rho * missed, 0.0)
    move = lift * surprise - xp.where(calm, correction, other_correction)
    move = move + root(xp, own) * z[0, :, None] - own / 2
    return move, spent, xp.maximum(mean + noise * surprise, 0.0)


def start_variance(model: Affine) -> Array:
    return model.variance if isinstance(model, Heston) else 0 * model.spot


def log_paths(backend: Backend, model: Affine, lengths: Array, z: Array, steps: int) -> Arrays:
    """The log of the martingale and the variance, as `(dates, paths, batch)`.

    `z` is `(dates, draws, paths)`: those of `steps` steps of the diffusion, and then the jumps'.
    """
    xp, used = backend.xp, count_draws(model)[0] * steps
    moves = jumps(backend, model.jumps, model.jumps, (lengths, lengths), z[:, used:, :])[0]

    def to_date(state: Arrays, length: Array, jump: Array, z: Array) -> Arrays:
        def advance(state: Arrays, z: Array) -> Arrays:
            move, _, variance = diffuse(backend, model, state[1], length / steps, z)
            return state[0] + move, variance

        draws = xp.reshape(z, (steps, -1, z.shape[1]))
        return backend.scan(advance, (state[0] + jump, state[1]), draws)

    blank = 0 * z[0, 0, :, None] * positive(xp, model.spot)
    start = blank, blank + start_variance(model)
    return backend.history(to_date, start, lengths, moves, z[:, :used, :])
