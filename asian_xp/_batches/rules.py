"""The values that fields may take, and the message for each that they may not."""

from collections.abc import Iterator
from typing import NamedTuple

from asian_xp_backends import Array, Backend, Namespace

from .._fields import (
    SAME_TIME,
    Range,
    Record,
    allowance,
    diagonal,
    has_eigenvalue_below,
    slack,
    smallest_eigenvalue,
)
from ..contracts import (
    Averaging,
    Continuous,
    Discrete,
    FloatingStrikeAsian,
    MultiLegAsian,
    TradedAccount,
)
from ..curves import (
    CashDividends,
    Curve,
    ForwardCurve,
    LocalVolSurface,
    VolCurve,
    VolSurface,
    ZeroCurve,
)
from ..models import Affine, Bachelier, BlackScholes, Futures, Jumps
from ..provisions import Bermudan
from .trade import Trade, ValuationTime, asset_models, schedules


class Check(NamedTuple):
    field: str
    bad: Array
    shown: Array
    """The values that the message quotes."""
    message: str
    """What follows the field's name, with `{}` for the value."""
    axes: int
    """How many last axes of `bad` run along dates or assets, and not along the batch."""

    def by_contract(self, xp: Namespace) -> Array:
        return xp.any(self.bad, axis=tuple(range(-self.axes, 0))) if self.axes else self.bad


def input_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    finite = "is {:g}, but must be a finite number."
    for name, value, axes in trade.fields():
        given = name.replace("local.", "vol.").replace("breaks.times", "breaks")
        yield Check(given, ~backend.xp.isfinite(value), value, finite, axes)
    yield from _market_checks(backend, trade)
    yield from _contract_checks(backend, trade)


def _market_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    models: dict[str, Record] = {"": trade.model, **asset_models(trade.model)}
    for prefix, model in models.items():
        for name in model._numeric:
            for check in _field_checks(backend, model, name, trade):
                yield check._replace(field=prefix + check.field)


def _field_checks(backend: Backend, model: Record, name: str, trade: Trade) -> Iterator[Check]:
    xp, field = backend.xp, getattr(model, name)
    no_negative_vol = "is {:g}, but a vol cannot be negative. For 30%, pass 0.3."
    if isinstance(model, Bachelier):
        no_negative_vol = "is {:g}, but a vol cannot be negative."
    if isinstance(field, Curve | VolSurface) or name == "times":
        label, times = (name, field) if name == "times" else (f"{name}.times", field.times)
        text = "is {:g}, but curve times must increase. Sort the nodes and drop repeats."
        repeated = _follows(xp, times[..., 1:] <= times[..., :-1] + SAME_TIME, times)
        yield Check(label, repeated, times, text, 1)
    if isinstance(field, ZeroCurve | VolCurve | VolSurface):
        text = "is {:g}, which is in the past. Drop that node."
        yield Check(f"{name}.times", field.times < -SAME_TIME, field.times, text, 1)
    if isinstance(model, Affine) and name in model._ranges:
        yield _range_check(name, field, model._ranges[name])
    elif isinstance(field, Jumps):
        yield from _jump_checks(xp, field)
    elif isinstance(field, VolCurve):
        yield Check("vol.vols", field.vols < 0, field.vols, no_negative_vol, 1)
        total = field.vols * field.vols * field.times
        falls = total[..., 1:] < total[..., :-1] * (1 - 16 * float(xp.finfo(total.dtype).eps))
        text = (
            "is {:g}, which makes total variance (vol^2 * time) fall from the node before. "
            "That is a calendar arbitrage: raise this vol or lower the earlier one."
        )
        yield Check("vol.vols", _follows(xp, falls, total), field.vols, text, 1)
    elif isinstance(field, VolSurface):
        yield Check(f"{name}.vols", field.vols < 0, field.vols, no_negative_vol, 2)
        yield from _smile_checks(xp, name, field)
    elif isinstance(field, LocalVolSurface):
        text = "is {:g}, but a surface's nodes must increase. Sort them and drop repeats."
        for axis, nodes in ("times", field.times), ("spots", field.spots):
            repeated = _follows(xp, nodes[..., 1:] <= nodes[..., :-1], nodes)
            yield Check(f"vol.{axis}", repeated, nodes, text, 1)
        yield Check("vol.vols", field.vols < 0, field.vols, no_negative_vol, 2)
    elif name in ("spot", "forward", "prices") and not isinstance(model, Bachelier):
        text, axes = "is {:g}, but a lognormal price must be above zero.", model._axes(name)
        if isinstance(field, ForwardCurve):
            name, field, axes = "forward.prices", field.prices, 1
        yield Check(name, field <= 0, field, text, axes)
    elif name in ("vol", "vols"):
        yield Check(name, field < 0, field, no_negative_vol, model._axes(name))
    elif name == "decay":
        text = "is {:g}, but cannot be negative, or a correlation would be above 1."
        yield Check(name, field < 0, field, text, 0)
    elif name == "correlation":
        yield from _correlation_checks(backend, field, trade.assets())
    elif isinstance(field, CashDividends):
        assert isinstance(model, BlackScholes)
        text = "is {:g}, but a dividend cannot be negative."
        yield Check(f"{name}.amounts", field.amounts < 0, field.amounts, text, 1)
        due = (field.times > SAME_TIME) & (field.times <= trade.contract.expiry[..., None])
        total = xp.sum(xp.where(due, field.amounts, 0.0), axis=-1)
        text = "add up to {:g} by expiry, but must leave something of spot."
        yield Check(f"{name}.amounts", total >= model.spot, total, text, 0)


def _range_check(name: str, value: Array, allowed: Range) -> Check:
    return Check(name, allowed.excludes(value), value, f"is {{:g}}, but {allowed.rule()}", 0)


def _jump_checks(xp: Namespace, jumps: Jumps) -> Iterator[Check]:
    for name, allowed in jumps._ranges.items():
        yield _range_check(f"jumps.{name}", getattr(jumps, name), allowed)
    if jumps._joint_rule:
        (name, rule), (low, high) = jumps._joint_rule, jumps._strip(xp)
        text = f"is {{:g}}, but {rule}. Otherwise the price has no finite forward."
        yield Check(f"jumps.{name}", (low >= 0) | (high <= 1), getattr(jumps, name), text, 0)


def _smile_checks(xp: Namespace, prefix: str, surface: VolSurface) -> Iterator[Check]:
    name = "strikes" if surface.deltas is None else "deltas"
    given, axes, name = getattr(surface, name), surface._axes(name), f"{prefix}.{name}"
    if surface.deltas is None:
        yield Check(name, given <= 0, given, "is {:g}, but must be above zero.", axes)
        points, order = given, "strikes must increase"
    else:
        text = "is {:g}, but a call's is between 0 and 1, and a put's between -1 and 0."
        yield Check(name, (xp.abs(given) >= 1) | (given == 0), given, text, axes)
        points = xp.where(given < 0, 1 + given, given)
        points = xp.where(points[..., -1:] < points[..., :1], -points, points)
        order = "deltas must be in order of rising or falling strike"
    steps, early = points[..., 1:] - points[..., :-1], points[..., 1:] != points[..., -1:]
    text = f"is {{:g}}, but {order}. Sort the points and drop repeats."
    yield Check(name, _follows(xp, (steps < 0) | ((steps == 0) & early), points), given, text, axes)
    vols, steps = surface.vols, steps if axes == 2 else steps[..., None, :]
    differs = (steps == 0) & (vols[..., 1:] != vols[..., :-1])
    edge = xp.any(differs, axis=-1)[..., None]
    text = "is {:g}, but a repeated point must repeat its vol."
    yield Check(f"{prefix}.vols", _follows(xp, differs, edge), vols, text, 2)


def _correlation_checks(backend: Backend, given: Array, assets: int) -> Iterator[Check]:
    xp, axes = backend.xp, 2 if given.ndim >= 2 else 0
    margin = allowance(xp, given.dtype, assets)
    if axes:
        pairs = xp.where(xp.isfinite(given), given / 2, 0.0)
        least = smallest_eigenvalue(backend, pairs := pairs + pairs.mT)
        text = "is {:g}, but an asset's correlation with itself is 1. Is this a covariance matrix?"
        off = diagonal(backend, assets) & (xp.abs(given - 1) > margin)
        yield Check("correlation", off, given, text, 2)
        text = (
            "differs from its mirror image, but the matrix must be symmetric. "
            "The smallest eigenvalue of its symmetric part is {:.6g}."
        )
        lopsided = xp.abs(given - given.mT) > margin
        yield Check("correlation", lopsided, least[..., None, None], text, 2)
        bad = has_eigenvalue_below(backend, pairs, least, -margin)
        fix = "Check that no entry is beyond 1, or repair it with a nearest-correlation method."
    else:
        least = xp.minimum(1 - given, 1 + max(assets - 1, 1) * given)
        bad = least < -margin
        fix = f"One number for {assets} assets must be from {-1 / max(assets - 1, 1):.6g} to 1."
    text = f"is not positive semi-definite: its smallest eigenvalue is {{:.6g}}. {fix}"
    yield Check("correlation", bad, least, text, 0)


def _follows(xp: Namespace, flags: Array, series: Array) -> Array:
    """Line flags on neighbouring pairs up with the second of each pair."""
    return xp.concat([xp.zeros_like(series[..., :1], dtype=xp.bool), flags], axis=-1)


def _contract_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    contract = trade.contract
    expiry = contract.expiry
    text = "is {:g}, which is in the past. For a payoff set but not yet paid, use an expiry of 0."
    yield Check("expiry", expiry < -SAME_TIME, expiry, text, 0)
    margin = slack(backend, expiry)
    if contract.payment is not None:
        text = "is {:g}, which is before expiry. A payoff is paid at expiry or later."
        yield Check("payment", contract.payment < expiry - margin, contract.payment, text, 0)
    if isinstance(contract, TradedAccount):
        text = "is {:g}, which is above upper. Swap the two limits."
        yield Check("lower", contract.lower > contract.upper, contract.lower, text, 0)
        return

    yield from _provision_checks(backend, trade)
    text = "is {:g}, but must be True for a call or False for a put."
    yield Check("call", (contract.call != 0) & (contract.call != 1), contract.call, text, 0)
    for name, averaging in schedules(contract).items():
        yield from _averaging_checks(backend, name, averaging, expiry)
    yield from _roll_checks(backend, trade)


def _averaging_checks(
    backend: Backend, name: str, averaging: Averaging, expiry: Array
) -> Iterator[Check]:
    xp, margin = backend.xp, slack(backend, expiry)
    if isinstance(averaging, Discrete):
        times, weights = averaging.times, averaging.weights
        past, late = times < -SAME_TIME, times > (expiry + margin)[..., None]
        if weights is not None:
            total = xp.sum(weights, axis=-1)
            rounding = 4 * float(xp.finfo(total.dtype).eps) * xp.sum(xp.abs(weights), axis=-1)
            text = "sum to {:g}, but must sum to more than zero."
            yield Check(f"{name}.weights", total <= rounding, total, text, 0)
            past, late = past & (weights != 0), late & (weights != 0)
        text = "has a fixing at {:g}, after expiry. Move it, or extend the expiry."
        yield Check(f"{name}.times", late, times, text, 1)
        seasoned = xp.any(past, axis=-1)
    else:
        start = averaging.start
        end = expiry if averaging.end is None else averaging.end
        text = "is {:g}, which is after expiry. End the averaging sooner, or extend the expiry."
        yield Check(f"{name}.end", end > expiry + margin, end, text, 0)
        text = "is {:g}, which is after the averaging ends. Start it sooner."
        yield Check(f"{name}.start", start > end + margin, start, text, 0)
        seasoned = start < -SAME_TIME

    known = averaging.past_average
    if known is None:
        text = "is missing, but averaging has begun. Give the mean of the prices fixed so far."
        yield Check(f"{name}.past_average", seasoned, xp.zeros_like(seasoned), text, 0)
    elif averaging.geometric:
        text = "is {:g}, but a geometric average must be above zero."
        yield Check(f"{name}.past_average", seasoned & (known <= 0), known, text, 0)


def _roll_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    """Each strip must last as long as the fixings that follow it."""
    xp, contract = backend.xp, trade.contract
    for asset, (prefix, model) in enumerate(asset_models(trade.model).items()):
        strip = model if isinstance(model, Futures) else getattr(model, "forward", None)
        if not isinstance(strip, Futures | ForwardCurve):
            continue
        users = {"the contract": contract.averaging}
        if isinstance(contract, MultiLegAsian):
            users = {
                f"legs[{place}]": leg.fx_averaging or leg.averaging
                if leg.fx == asset
                else leg.averaging
                for place, leg in enumerate(contract.legs)
                if asset in (leg.asset, leg.fx)
            }
        for user, averaging in users.items():
            needed = contract.expiry
            if isinstance(averaging, Discrete) and not isinstance(contract, FloatingStrikeAsian):
                times, weights = averaging.times, averaging.weights
                live = times if weights is None else xp.where(weights != 0, times, -1.0)
                needed = xp.max(live, axis=-1)
            elif isinstance(averaging, Continuous) and not isinstance(
                contract, FloatingStrikeAsian
            ):
                needed = needed if averaging.end is None else averaging.end
            roll = strip.times[..., -1]
            text = f"end at {{:g}}, before the last price that {user} needs. Add later rolls."
            short = (needed > roll + slack(backend, roll)) & (needed >= -SAME_TIME)
            yield Check(
                f"{prefix}{'' if strip is model else 'forward.'}times", short, roll, text, 0
            )


def _provision_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    contract, _, target = trade
    barrier, exercise = contract.barrier, contract.exercise
    latest = contract.expiry + slack(backend, contract.expiry)
    if barrier is not None:
        text = "is {:g}, but must be above zero."
        yield Check("barrier.level", barrier.level <= 0, barrier.level, text, 0)
        for name, flags in ("up", barrier.up), ("hit", barrier.hit):
            text = "is {:g}, but must be True or False."
            yield Check(f"barrier.{name}", (flags != 0) & (flags != 1), flags, text, 0)
    if isinstance(exercise, Bermudan):
        text = "has a date at {:g}, after expiry. Move it, or extend the expiry."
        yield Check("exercise.times", exercise.times > latest[..., None], exercise.times, text, 1)
    weights = contract.averaging.weights if isinstance(contract.averaging, Discrete) else None
    if weights is not None and (exercise or (barrier and barrier.on == "average")):
        text = "has {:g}, but the average so far has no meaning with a negative weight."
        yield Check("averaging.weights", weights < 0, weights, text, 1)
    if isinstance(target, ValuationTime):
        text = "is {:g}, but must be from today to expiry."
        yield Check("time", (target.time < 0) | (target.time > latest), target.time, text, 0)
