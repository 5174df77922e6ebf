"""Exact Asian and basket option prices, with an error bar, on NumPy, CuPy and JAX."""

from types import ModuleType as _Module

from asian_xp_backends import BackendUnavailableError as BackendUnavailableError

from . import classic as classic
from ._batches.ageing import aged as aged
from .book.desk import book_risk as book_risk, explain_book as explain_book
from .book.frames import book_totals as book_totals, price_book as price_book
from .calibration.fit import Calibration as Calibration, calibrate as calibrate
from .cluster import Cluster as Cluster
from .contracts import (
    Basket as Basket,
    Continuous as Continuous,
    Discrete as Discrete,
    FixedStrikeAsian as FixedStrikeAsian,
    FloatingStrikeAsian as FloatingStrikeAsian,
    Leg as Leg,
    MultiLegAsian as MultiLegAsian,
    TradedAccount as TradedAccount,
)
from .curves import (
    CashDividends as CashDividends,
    ForwardCurve as ForwardCurve,
    LocalVolSurface as LocalVolSurface,
    VolCurve as VolCurve,
    VolSurface as VolSurface,
    ZeroCurve as ZeroCurve,
)
from .dates import fixing_dates as fixing_dates, year_fractions as year_fractions
from .errors import (
    AccuracyWarning as AccuracyWarning,
    BookWarning as BookWarning,
    ImpliedVolWarning as ImpliedVolWarning,
    InputError as InputError,
)
from .implied import Reason as Reason, implied_vol as implied_vol
from .methods import *  # noqa: F403
from .models import (
    CGMY as CGMY,
    Bachelier as Bachelier,
    Black as Black,
    BlackScholes as BlackScholes,
    Correlated as Correlated,
    Futures as Futures,
    Heston as Heston,
    KouJumps as KouJumps,
    Levy as Levy,
    LocalVol as LocalVol,
    MertonJumps as MertonJumps,
    MultiBlackScholes as MultiBlackScholes,
    NormalInverseGaussian as NormalInverseGaussian,
    VarianceGamma as VarianceGamma,
)
from .montecarlo.paths import simulate as simulate
from .policies import exercise_boundary as exercise_boundary, optimal_position as optimal_position
from .pricing import Result as Result, price as price
from .provisions import American as American, Barrier as Barrier, Bermudan as Bermudan
from .sensitivities import Greeks as Greeks, greeks as greeks

__version__ = "0.1.0"

# Set where type checkers do not see it, since they could not work it out and would find no names.
globals()["__all__"] = [
    name
    for name, value in list(globals().items())
    if value is classic or not (name.startswith("_") or isinstance(value, _Module))
]
