"""What the library raises and warns."""

import contextlib
import contextvars
import inspect
import itertools
import traceback
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """Raised for a contract, model, method or book that cannot be priced as given.

    It is a `ValueError`. The message names the field and the first bad index, and says how to fix
    it. Wrong types are found when an object is made, but most bad values only when it is priced.
    Under `jax.jit` or `jax.vmap`, a contract with a bad value gets NaN in place of this error,
    and `jax.experimental.checkify` gives the message.

    Examples
    --------
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=[0.3, -0.3])
    >>> try:
    ...     ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model)
    ... except ax.InputError as error:
    ...     print(error)
    vol[1] is -0.3, but a vol cannot be negative. For 30%, pass 0.3.
    """


class AccuracyWarning(UserWarning):
    """Warns that some results may be less accurate than was asked.

    Usually some prices have missed the method's tolerance, and their `.error` says by how much.
    It is also given when `.error` itself may be too low, when Greeks are unreliable, and when JAX
    narrows float64 arrays to float32. The message says which has happened.

    Examples
    --------
    This simulation is not allowed enough paths to reach its tolerance:

    >>> import warnings
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> method = ax.MonteCarlo(paths=1000, max_paths=1000, tolerance=1e-9)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = ax.price(option, model, method)
    >>> caught[0].category is ax.AccuracyWarning
    True
    >>> print(caught[0].message)
    1 of 1 prices miss the tolerance of 1e-09 after 1,000 paths: ... Raise max_paths.
    """

    _flags: NDArray[np.bool_] | None = None
    """The contracts of the flattened batch that it is about, so that a book can name their rows."""
    _missed = False
    """Whether it is of a missed tolerance, which a book reports in each row's status."""


class ImpliedVolWarning(UserWarning):
    """Warns that some prices have no implied vol, and so got NaN.

    The message says why. Pass `reasons=True` to `implied_vol` to get a `Reason` for each price in
    place of the warning.

    Examples
    --------
    >>> import warnings
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     print(ax.implied_vol(option, model, price=[8.0, 1.0]).round(3))
    [0.302   nan]
    >>> caught[0].category is ax.ImpliedVolWarning
    True
    >>> print(caught[0].message)
    implied vol is NaN where price[1] is below the no-arbitrage range: ...
    """


class BookWarning(UserWarning):
    """Warns that some rows of a book have faults, or that a column or value looks wrong.

    `price_book` and `book_totals` give it, for example when a column is not used. A row with a
    fault gets no price, and its `status` says why. The other rows are still priced.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd
    >>> terms = {"type": "call", "strike": 100, "expiry": 1.0, "spot": 100, "rate": 0.05}
    >>> book = pd.DataFrame({**terms, "vol": [0.3, -0.3]})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     priced = ax.price_book(book)
    >>> caught[0].category is ax.BookWarning
    True
    >>> priced["status"].tolist()
    ['ok', 'vol is -0.3, but a vol cannot be negative. For 30%, pass 0.3.']
    """


_held: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar("held", default=None)


def warn(warning: Warning) -> None:
    """Warn at the user's own line, unless this thread is inside `held_warnings`."""
    if (held := _held.get()) is None:
        frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
        packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
        own = itertools.takewhile(("asian_xp", "asian_xp_backends").__contains__, packages)
        warnings.warn(warning, stacklevel=len(list(own)) + 1)
    else:
        held.append(warning)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect what this thread gives to `warn`.

    `warnings.catch_warnings` would change the filters of every thread, and can leave them changed.
    """
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warning_about(flags: NDArray[np.bool_], text: str, missed: bool = False) -> AccuracyWarning:
    warning = AccuracyWarning(text)
    warning._flags, warning._missed = flags, missed
    return warning


def first_index(flags: NDArray[np.bool_], lead: str = "") -> str:
    """Where the first flag is set, as "[2, 0]" after `lead`, or nothing for a single flag."""
    index = np.unravel_index(np.argmax(flags), flags.shape)
    return f"{lead}{[int(i) for i in index]}" if index else ""
