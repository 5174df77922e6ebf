"""A desk's two daily questions, for frames: what to hedge, and why the value moved."""

from __future__ import annotations

import datetime
from typing import Unpack

import numpy as np

from .._solving import Method
from ..cluster import Cluster
from .files.data_frames import FrameT, frame_like
from .files.sources import TableInput
from .frames import joined, report, request_for, start
from .reports.risk import risk_table
from .valuation.explain import AMOUNTS, explanation
from .valuation.risk import risk_partition
from .valuation.whole_book import ReadOptions


def book_risk(
    book: FrameT,
    method: Method | str | None = None,
    *,
    backend: str = "numpy",
    cluster: Cluster | None = None,
    progress: bool = False,
    **options: Unpack[ReadOptions],
) -> FrameT:
    """Net a book's delta, gamma and vega in each future, as `asian-xp risk` does for a file.

    A smile is held as it is quoted, by strike or by delta. A trade with a fault is left out.

    Parameters
    ----------
    book : pandas or Polars DataFrame
        One trade in each row, with the [columns of a book](files.md#book).
    method : Method or str, optional
        The method for every option, as in `price_book`.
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
        A frame of the same type as `book`, with a row for each future or spot in the market data,
        in its order. Its [columns](desk.md#the-columns-of-risk) include `delta` in units of the
        underlying, `lots`, `hedge_lots`, `gamma` and `vega`.

    Raises
    ------
    InputError
        Wherever `price_book` would raise it.

    Warns
    -----
    BookWarning
        Wherever `price_book` would warn.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"underlying": ["WTI"], "type": "swap", "period": "Sep-27"})
    >>> book = book.assign(strike=71, quantity=10_000, rate=0, calendar="CME")
    >>> market = pd.DataFrame({"underlying": "WTI", "contract": ["V27", "X27"], "future": [70, 69]})
    >>> risk = ax.book_risk(book, date="2027-06-01", market=market)
    >>> risk["date"].tolist(), risk["hedge_lots"].round(2).tolist()
    (['2027-09-21', '2027-10-20'], [-6.67, -3.33])
    """
    valuation, engine = start(book, request_for(method), backend, options)
    for _ in valuation.chunks(engine, cluster, progress, risk_partition):
        pass
    report(valuation)
    return frame_like(book, risk_table(valuation))


def explain_book(
    book: FrameT,
    method: Method | str | None = None,
    *,
    from_date: str | datetime.date | np.datetime64,
    from_market: TableInput | None = None,
    backend: str = "numpy",
    cluster: Cluster | None = None,
    progress: bool = False,
    **options: Unpack[ReadOptions],
) -> FrameT:
    """Split each position's change in value since an earlier day, as `asian-xp explain` does.

    The book is revalued after each of these steps in turn: time, new fixings, prices, vols, rates,
    exchange rates and payments. Each part is the change that its step makes, so the parts add up.

    Parameters
    ----------
    book : pandas or Polars DataFrame
        One trade in each row, with the [columns of a book](files.md#book).
    method : Method or str, optional
        The method for every option, as in `price_book`.
    from_date : str or date or datetime64
        The earlier day. The later one is `date`.
    from_market : DataFrame or path, optional
        The market data of the earlier day. It is needed if `market` is given.
    backend : str, default "numpy"
        The array library that does the work: `"numpy"`, `"jax"` or `"cupy"`.
    cluster : Cluster, optional
        Dask workers to share the work among.
    progress : bool, default False
        Whether to show a progress bar once the work has taken two seconds.
    **options : keyword arguments
        `date`, `history`, `market`, `day_count`, `calendar`, `decimal` and `date_order`, as in
        `price_book`. The one history serves both days.

    Returns
    -------
    pandas or Polars DataFrame
        A copy of `book`, with `from_value`, `value`, `change`, a
        [column for each step](desk.md#the-steps-of-explain), `unexplained` and `status`.

    Raises
    ------
    InputError
        If `from_date` is after `date`, or wherever `price_book` would raise it.

    Warns
    -----
    BookWarning
        Wherever `price_book` would warn.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"underlying": ["WTI"], "type": "call", "period": "Sep-27"})
    >>> book = book.assign(strike=71, calendar="CME")
    >>> before = pd.DataFrame({"underlying": ["WTI"], "future": 70.0, "vol": 0.38, "rate": 0.04})
    >>> days = {"from_date": "2027-06-01", "date": "2027-06-02"}
    >>> moved = ax.explain_book(book, market=before.assign(future=71.0), from_market=before, **days)
    >>> moved[["change", "time", "prices", "vols"]].round(3).values.tolist()
    [[0.492, -0.027, 0.519, 0.0]]
    """
    valuation, engine = start(book, request_for(method), backend, options)
    work = explanation(valuation, options, from_date, from_market)
    chunks = valuation.chunks(engine, cluster, progress, work)
    explained = joined(book, valuation, [*AMOUNTS, "status"], chunks)
    report(valuation)
    return explained
