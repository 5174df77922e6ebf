"""Run a method under a smile: read the vols, solve on them, and carry the Greeks back.

No method sees a `VolSurface`. Each is given the vols that `_lowering/convention.py` reads.
"""

from functools import partial

from asian_xp_backends import Array, Arrays, Backend, Task

from .._batches import Batch, Trade, Vegas, asset_models, map_trades, smiles, with_asset_models
from .._lowering.convention import read_smiles
from ..contracts import FixedStrikeAsian
from ..curves import VolCurve
from ..models import Correlated, Futures
from . import bumps
from .arbitrage import smile_width
from .base import Calculation, KeptLayout, Method, Solution
from .shifted import ShiftedGreeks

_CHAINED = ("delta", "rho", "dividend_rho", "strike_delta", "vega")


def solve(batch: Batch, method: Method, calculation: Calculation) -> Arrays:
    """As `Method._run`, for any model."""
    if not smiles(batch.trade.model):
        return method._run(batch, calculation)
    if not calculation.gives_greeks:
        return method._run(_on_read_vols(batch), calculation)
    greeks = partial(first_order, method=method, calculation=calculation)
    found = greeks(batch)
    if smile_moves(batch.trade):
        deltas = partial(greeks, wanted=("delta",))
        found |= bumps.gammas(batch, deltas, found)
        found |= bumps.gamma_buckets(batch, deltas, found, "gamma_buckets")
        found |= bumps.vol_slopes(batch, greeks) if "vanna" in found else {}
    return tuple(found.values())


def smile_moves(trade: Trade) -> bool:
    """Whether the vols that are read depend on today's prices."""
    fixed = isinstance(trade.contract, FixedStrikeAsian)
    return any(s.deltas is not None or not fixed for s in smiles(trade.model).values())


def first_order(
    batch: Batch, method: Method, calculation: Calculation, wanted: tuple[str, ...] = _CHAINED
) -> dict[str, Array]:
    """The Greeks by name. Those that are not `wanted`, with their buckets, hold the vols as they
    were read. Theta and those of second order always do."""
    backend, trade, shape = batch
    xp, names, surfaces = backend.xp, calculation.names(trade), smiles(trade.model)
    found = dict(zip(names, method._run(_on_read_vols(batch), calculation), strict=True))
    if not surfaces:
        return found
    several = isinstance(trade.model, Correlated)
    own = [f"vega_buckets {number}" if several else "vega_buckets" for number in surfaces]
    vegas = xp.reshape(xp.concat([found[name] for name in own], axis=1), (*shape, -1))
    weighted = batch._replace(trade=trade._replace(target=Vegas._trusted(values=vegas)))
    chained = tuple(n for n in names if n.partition(" ")[0].removesuffix("_buckets") in wanted)
    task = Task(_chain, chained, smile_width(trade), recorded=True)
    for name, part in zip(chained, map_trades(weighted, task), strict=True):
        if not name.startswith("vega"):
            found[name] = found[name] + part
        elif name in own or (name == "vega" and not several):
            found[name] = part
        elif name == "vega":
            flags = tuple(number in surfaces for number in range(trade.assets()))
            found[name] = xp.where(backend.table(list, xp.bool, flags)[None, :], part, found[name])
    return found


def _on_read_vols(batch: Batch) -> Batch:
    backend, trade, shape = batch
    if not (surfaces := smiles(trade.model)):
        return batch
    found = map_trades(batch, Task(_read, None, smile_width(trade), recorded=True))
    tables = (backend.xp.reshape(table, (*shape, -1)) for table in found)
    models = list(asset_models(trade.model).values())
    for number in surfaces:
        if isinstance(models[number], Futures):
            models[number] = models[number]._replace(vols=next(tables))
        else:
            curve = VolCurve._trusted(times=next(tables), vols=next(tables))
            models[number] = models[number]._replace(vol=curve)
    return batch._replace(trade=trade._replace(model=with_asset_models(trade.model, models)))


def _read(backend: Backend, _: Task, trade: Trade) -> Arrays:
    """A strip keeps its own times."""
    models, found = list(asset_models(trade.model).values()), list[Array]()
    read = read_smiles(backend, trade.widened(backend))
    for number, (times, vols) in zip(smiles(trade.model), read, strict=True):
        found += [vols] if isinstance(models[number], Futures) else [times, vols]
    return tuple(found)


def _chain(backend: Backend, task: Task, trade: Trade) -> Arrays:
    """The Greeks of the vols that are read, each weighted by its vega."""
    trade = trade.widened(backend)
    assert isinstance(trade.target, Vegas)

    def weighted(
        backend: Backend, trade: Trade, layout: KeptLayout = None, risk: bool = False
    ) -> Solution:
        vols = backend.xp.concat([vols for _, vols in read_smiles(backend, trade)])
        total = backend.xp.sum(layout * vols, axis=0)
        return Solution(total, backend.xp.zeros_like(total))

    found, names = (
        ShiftedGreeks()(backend, trade, weighted, trade.target.values)[0],
        ShiftedGreeks().names(trade),
    )
    return tuple(found[names.index(name)] for name in task.settings)
