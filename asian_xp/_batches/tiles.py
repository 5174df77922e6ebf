"""Cut a batch into tiles, which are small enough to solve at once.

In a tile the batch is the last axis: a field is `(batch,)`, or `(n, batch)` along a schedule or
curve. A field that the whole batch shares keeps a batch of 1, so work on it is done once.
"""

import math

from asian_xp_backends import Array, Arrays, Backend, Task, flatten, unflatten

from .._fields import transpose, widen
from ..contracts import Averaging, Discrete
from .batch import MOST_REPEATED, Batch
from .trade import Trade, schedules, with_schedules


def map_trades(
    batch: Batch,
    task: Task,
    update: tuple[Array, Arrays] | None = None,
    shared: Arrays = (),
    batch_last: bool = True,
) -> Arrays:
    """Run a task on each tile of a non-empty batch, and return its results by rows.

    The task's function is given a `Trade` in place of tables, with its fixings sorted; or without
    `batch_last`, with the batch first and the fixings as they came. With `update`, a mask and
    earlier results, only the masked are done again.
    """
    backend, trade, shape = batch
    xp, count, values = backend.xp, math.prod(shape), list[Array]()
    unsorted = _maybe_unsorted(backend, trade) if batch_last else ()
    settings = task.function, task.settings, flatten(trade, values), batch_last, unsorted
    task = task._replace(function=_on_tile, settings=settings, closed=not trade.has_vol_function())
    if not shape:
        return backend.map_tiles(task, tuple([v[None, ...] for v in values]), shared, update)

    tables: list[Array] = []
    sources: dict[int, Array] = {}
    for position, (_, value, axes) in enumerate(trade.fields()):
        own, series = value.shape[: value.ndim - axes], value.shape[value.ndim - axes :]
        rows = math.prod(own)
        if rows not in (1, count):
            if axes:  # broadcasting a schedule over a ladder would multiply its memory
                sources[position] = xp.reshape(value, (rows, *series))
                value, series = xp.reshape(xp.arange(rows), own), ()
            value, rows = xp.broadcast_to(value, shape), count
        tables.append(xp.reshape(value, (rows, *series)))
    if not sources:
        return backend.map_tiles(task, tuple(tables), shared, update)

    def solve(rows: slice) -> Arrays:
        parts = [table if table.shape[0] == 1 else table[rows, ...] for table in tables]
        parts = [xp.take(sources[i], p, axis=0) if i in sources else p for i, p in enumerate(parts)]
        earlier = update and (update[0][rows], tuple(old[rows, ...] for old in update[1]))
        return backend.map_tiles(task, tuple(parts), shared, earlier)

    size = MOST_REPEATED // max(sum(math.prod(s.shape[1:]) for s in sources.values()), 1) + 1
    found = [solve(slice(start, min(start + size, count))) for start in range(0, count, size)]
    return tuple(xp.concat(parts) for parts in zip(*found, strict=True))


def _maybe_unsorted(backend: Backend, trade: Trade) -> tuple[str, ...]:
    found = []
    for name, schedule in schedules(trade.contract).items():
        if isinstance(schedule, Discrete) and schedule.times.shape[-1] > 1:
            falls = schedule.times[..., 1:] < schedule.times[..., :-1]
            found += [name] * (not backend.is_concrete(falls) or backend.any(falls))
    return tuple(found)


def _sorted(backend: Backend, schedule: Averaging) -> Discrete:
    assert isinstance(schedule, Discrete)
    xp = backend.xp
    series = [part for part in (schedule.times, schedule.weights) if part is not None]
    size = max(part.shape[1] for part in series)

    def sort(*series: Array) -> Arrays:
        order = xp.argsort(backend.constant(series[0]), axis=0, stable=True)
        return tuple(backend.gather(part, order) for part in series)

    falls = series[0][1:, :] < series[0][:-1, :]
    ordered = backend.when(falls, sort, *(widen(backend, part, size) for part in series))
    return schedule._replace(**dict(zip(("times", "weights"), ordered, strict=False)))


def _on_tile(backend: Backend, task: Task, tables: Arrays, *shared: Array) -> Arrays:
    xp, (function, settings, structure, batch_last, unsorted) = backend.xp, task.settings

    def turned(table: Array) -> Array:
        if table.ndim == 1 or not batch_last:
            return table
        rows, *series = table.shape
        columns = transpose(xp, xp.reshape(table, (rows, math.prod(series))))
        return xp.reshape(columns, (*series, rows))

    trade = unflatten(structure, map(turned, tables))
    if unsorted:
        given = schedules(trade.contract)
        ordered = {name: _sorted(backend, given[name]) for name in unsorted}
        trade = trade._replace(contract=with_schedules(trade.contract, ordered))
    results = function(backend, task._replace(settings=settings), trade, *shared)
    size = max(table.shape[0] for table in tables)
    wide = (widen(backend, result, size) for result in results)
    return tuple(transpose(xp, part) if part.ndim == 2 else part for part in wide)
