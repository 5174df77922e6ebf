"""Term structures. Their nodes run along the last axis; other axes broadcast into the batch."""

from __future__ import annotations

from ._records import Numbers, Record, record


@record
class ZeroCurve(Record):
    """Continuously compounded zero rates at increasing `times`.

    Discount factors are log-linear between nodes, and the end rates hold beyond the ends.
    """

    times: Numbers
    rates: Numbers

    _series = ("times", "rates")


@record
class VolCurve(Record):
    """Implied vols at increasing `times`.

    Total variance is linear between nodes, and the end vols hold beyond the ends.
    """

    times: Numbers
    vols: Numbers

    _series = ("times", "vols")


@record
class ForwardCurve(Record):
    """A futures strip. `prices[i]` is the forward for fixings up to and including `times[i]`."""

    times: Numbers
    prices: Numbers

    _series = ("times", "prices")
