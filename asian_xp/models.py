"""How the underlying moves."""

from __future__ import annotations

from typing import ClassVar, TypeAlias

from ._records import Numbers, Record, record
from .curves import ForwardCurve, VolCurve, ZeroCurve


@record
class BlackScholes(Record):
    """A lognormal spot price. For a currency, `dividend` is the foreign rate."""

    spot: Numbers
    rate: Numbers | ZeroCurve
    vol: Numbers | VolCurve
    dividend: Numbers | ZeroCurve = 0.0

    _nested: ClassVar[dict[str, tuple[type, ...]]] = {
        "rate": (ZeroCurve,),
        "vol": (VolCurve,),
        "dividend": (ZeroCurve,),
    }


@record
class Black(Record):
    """Lognormal futures prices, which all move together. `rate` only discounts."""

    forward: Numbers | ForwardCurve
    rate: Numbers | ZeroCurve
    vol: Numbers | VolCurve

    _nested: ClassVar[dict[str, tuple[type, ...]]] = {
        "forward": (ForwardCurve,),
        "rate": (ZeroCurve,),
        "vol": (VolCurve,),
    }


Model: TypeAlias = BlackScholes | Black
