"""What is priced. Times are in years from today; negative times are the past.

Pickles name these modules, so a class that moves must still be found where it was.
"""

from typing import TypeAlias

from .averaging import Averaging as Averaging, Continuous as Continuous, Discrete as Discrete
from .one_asset import (
    FixedStrikeAsian as FixedStrikeAsian,
    FloatingStrikeAsian as FloatingStrikeAsian,
    TradedAccount as TradedAccount,
)
from .sums import Basket as Basket, Leg as Leg, MultiLegAsian as MultiLegAsian

Asian: TypeAlias = FixedStrikeAsian | FloatingStrikeAsian
Contract: TypeAlias = Asian | Basket | MultiLegAsian | TradedAccount
