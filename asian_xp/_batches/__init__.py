"""The first stage of a price: a contract and a model become checked arrays on one back end.

In: the user's objects. Out: a `Batch`, which `map_trades` cuts into tiles. Each tile is a `Trade`
whose fields have the batch on their last axis.
"""

from .batch import Batch, as_batch, on_worker, padded
from .checks import enforce, explained, row_problems, validate
from .local_vol import ShiftedLocalVol, local_variance, step_variance, time_scales
from .past import fold_past_fixings
from .rules import Check
from .tiles import map_trades
from .trade import (
    BY_LEGS,
    PRICE_FIELDS,
    VOL_FIELDS,
    AssetModel,
    BatchModel,
    Dated,
    Feature,
    Kind,
    Shifts,
    TargetPrice,
    Trade,
    ValuationTime,
    Vegas,
    asset_models,
    schedules,
    smiles,
    with_asset_models,
)
