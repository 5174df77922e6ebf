"""Books as pandas and Polars frames."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Unpack, cast

import numpy as np

import asian_xp_backends
from asian_xp_backends import Backend

from .._dispatch import method_named
from .._fields import read_seed
from .._solving import Method
from ..cluster import Cluster, check_backend_name
from ..errors import BookWarning, InputError
from ..montecarlo.method import MonteCarlo
from .files.data_frames import Frame, FrameT, frame_like, with_results
from .files.sources import is_path
from .files.tables import Column
from .reports.totals import totals_table
from .valuation.batching import Shock, shock_grid
from .valuation.pipeline import TEXT_RESULTS, Results
from .valuation.pricing import PricingRequest
from .valuation.whole_book import BookValuation, ReadOptions, open_book


def price_book(
    book: FrameT,
    method: Method | str | None = None,
    *,
    greeks: bool = False,
    implied_vol: bool = False,
    local_vol: bool = False,
    backend: str = "numpy",
    cluster: Cluster | None = None,
    progress: bool = False,
    **options: Unpack[ReadOptions],
) -> FrameT:
    """Price each trade in a pandas or Polars frame, as `asian-xp price` does for a file.

    A fault in one row does not stop the others. That row gets no price, and its `status` says why.

    Parameters
    ----------
    book : pandas or Polars DataFrame
        One trade in each row, with the [columns of a book](files.md#book).
    method : Method or str, optional
        The method for every row, such as `PDE()` or its name in the command, `"pde"`. By default
        each row gets the default method for its contract.
    greeks : bool, default False
        Whether to add the Greeks too.
    implied_vol : bool, default False
        Whether to add the vol that each trade's `premium` implies.
    local_vol : bool, default False
        Whether to price on the [local vol](smiles.md#local-vol) of each smile.
    backend : str, default "numpy"
        The array library that does the work: `"numpy"`, `"jax"` or `"cupy"`.
    cluster : Cluster, optional
        Dask workers to share the work among.
    progress : bool, default False
        Whether to show a progress bar once the work has taken two seconds.
    **options : keyword arguments
        How to read the book. Each is also an option of the command.

        - `date` is today's date, as a date, as text such as `"2027-03-15"`, or as `"today"`. A
          book that contains dates needs it, and so does a history.
        - `history` gives the [past fixings](histories.md#in-python). It is a frame, a path, a
          string `"NAME=FILE"`, a dict from names to frames or paths, or a list of any of these.
        - `market` is a frame or a path of [market data](files.md#market), which fills the cells
          that a trade leaves blank.
        - `day_count` turns dates into years. It is `"act/365f"` by default, or `"act/360"`,
          `"act/act"`, `"30/360"` or `"bus/252"`.
        - `calendar` names the [business days](calendars.md) for rows that name none. It is
          `"weekdays"` by default.
        - `decimal` (`"."` or `","`) and `date_order` (`"dmy"` or `"mdy"`) say how to read
          [ambiguous numbers and dates](files.md#ambiguous-values).

    Returns
    -------
    pandas or Polars DataFrame
        A copy of `book`, of the same type, with the [result columns](books.md#output) added.
        These always include `price`, `error` and `status`.

    Raises
    ------
    InputError
        If the book, the history, the market data or an option cannot be used at all.
    BackendUnavailableError
        If the back end cannot run here, or the cluster loses some of the work.

    Warns
    -----
    BookWarning
        If any row has a fault, or a column or a value [looks like a mistake](files.md#warnings).

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"type": ["call", "put"], "strike": [100, 95], "expiry": 1.0})
    >>> book = book.assign(spot=100, rate="5%", vol="30%", fixings=12)
    >>> priced = ax.price_book(book)
    >>> priced["price"].round(4).tolist()
    [8.4743, 3.8123]
    >>> priced["status"].tolist()
    ['ok', 'ok']
    """
    request = request_for(method, greeks=greeks, implied_vol=implied_vol, local_vol=local_vol)
    valuation, engine = start(book, request, backend, options)
    chunks = valuation.chunks(engine, cluster, progress)
    priced = joined(book, valuation, valuation.result_header(), chunks)
    report(valuation)
    return priced


def book_totals(
    book: FrameT,
    method: Method | str | None = None,
    *,
    spot_shocks: Sequence[float] | None = None,
    vol_shocks: Sequence[float] | None = None,
    greeks: bool = False,
    local_vol: bool = False,
    backend: str = "numpy",
    cluster: Cluster | None = None,
    progress: bool = False,
    **options: Unpack[ReadOptions],
) -> FrameT:
    """Total a book's positions by underlying, or value them under shocks to spot and vol.

    With shocks the result is a ladder, which repeats the totals for every pair of a spot shock
    and a vol shock.

    Parameters
    ----------
    book : pandas or Polars DataFrame
        One trade in each row, with the [columns of a book](files.md#book).
    method : Method or str, optional
        The method for every row, as in `price_book`.
    spot_shocks : sequence of float, optional
        Relative moves in spots and futures, so that -0.1 is a fall of 10%. Each must be above -1.
    vol_shocks : sequence of float, optional
        Amounts from -1 to 1 to add to every vol. No vol goes below zero.
    greeks : bool, default False
        Whether to total delta, gamma, vega, rho and theta too.
    local_vol : bool, default False
        Whether to price on the local vol of each smile, as in `price_book`.
    backend : str, default "numpy"
        The array library that does the work: `"numpy"`, `"jax"` or `"cupy"`.
    cluster : Cluster, optional
        Dask workers to share the work among.
    progress : bool, default False
        Whether to show a progress bar once the work has taken two seconds.
    **options : keyword arguments
        `date`, `history`, `market`, `day_count`, `calendar`, `decimal` and `date_order`, as in
        `price_book`.

    Returns
    -------
    pandas or Polars DataFrame
        A frame of the same type as `book`, with a row for each underlying and a row named `(all)`
        for the whole book. Its [columns](books.md#totals-and-ladders) are `underlying`, `trades`,
        `unpriced`, `value` and `error`. A ladder also has `spot_shock`, `vol_shock`, and the
        `change` from the value with no shock. A book in several currencies also has a row such as
        `(all EUR)` for each, and a `currency` column.

    Raises
    ------
    InputError
        If a shock is out of range, if there are more than 10,000 pairs of shocks, or wherever
        `price_book` would raise it.
    BackendUnavailableError
        If the back end cannot run here, or the cluster loses some of the work.

    Warns
    -----
    BookWarning
        Wherever `price_book` would warn, and if the book mixes currencies.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"type": ["call", "put"], "strike": [100, 95], "quantity": [10, -5]})
    >>> book = book.assign(spot=100, rate="5%", vol="30%", expiry=1.0, fixings=12)
    >>> ax.book_totals(book)["value"].round(2).tolist()
    [65.68]
    >>> ax.book_totals(book, spot_shocks=[-0.1, 0.1])["change"].round(2).tolist()
    [-66.98, 77.93]
    """
    unshocked = spot_shocks is None and vol_shocks is None
    shocks = [] if unshocked else shock_grid(spot_shocks, vol_shocks)
    request = request_for(method, shocks, greeks=greeks, local_vol=local_vol)
    valuation, engine = start(book, request, backend, options)
    for _ in valuation.chunks(engine, cluster, progress):
        pass
    report(valuation)
    return frame_like(book, totals_table(valuation))


def joined(
    book: FrameT,
    valuation: BookValuation,
    names: Sequence[str],
    chunks: Iterable[tuple[object, Results]],
) -> FrameT:
    """A copy of the book, with these of its results."""
    header, parts = valuation.own_header(names), [found for _, found in chunks]
    columns: dict[str, Column] = {
        name: [cell for part in parts for cell in part[name]]
        if name in TEXT_RESULTS
        else np.concatenate([part[name] for part in parts] or [[]])
        for name in names
    }
    return cast(FrameT, with_results(book, header, columns))


def request_for(method: object, shocks: Sequence[Shock] = (), **flags: bool) -> PricingRequest:
    if not (method is None or isinstance(method, Method)):
        method = method_named(str(method))
    if isinstance(method, MonteCarlo):  # as a number, since workers may lack JAX
        if not isinstance(seed := read_seed(method.seed), int):
            raise InputError(
                "seed is traced by JAX, but a book cannot be priced under a trace. "
                "Make this call outside jit, grad, vmap and scan."
            )
        method = dataclasses.replace(method, seed=seed)
    given: dict[str, Any] = {name: bool(flag) for name, flag in flags.items()}
    return PricingRequest(method, {}, shocks=shocks, **given)


def start(
    book: Frame, request: PricingRequest, backend: str, options: ReadOptions
) -> tuple[BookValuation, Backend]:
    if is_path(book):
        raise InputError("book must be a pandas or Polars DataFrame. For a file, use the command.")
    check_backend_name(backend)
    if unknown := [name for name in options if name not in ReadOptions.__annotations__]:
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    return open_book(book, options, request, _warn), asian_xp_backends.load(backend)


def _warn(text: str) -> None:
    warnings.warn(text, BookWarning, stacklevel=4)


def report(valuation: BookValuation) -> None:
    if valuation.faults:
        _warn(f"{valuation.fault_count()}, as {valuation.first_faults[0]}")
