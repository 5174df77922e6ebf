"""Exact Asian and basket option prices, with an error bar, on NumPy, CuPy and JAX."""

from asian_xp_backends import BackendUnavailableError

from . import classic
from .analytic.bounds import LowerBound, UpperBound
from .analytic.closed_form import ClosedForm
from .analytic.moments import MomentMatching
from .contracts import (
    Basket,
    Continuous,
    Discrete,
    FixedStrikeAsian,
    FloatingStrikeAsian,
    TradedAccount,
)
from .curves import ForwardCurve, VolCurve, ZeroCurve
from .errors import AccuracyWarning, ImpliedVolWarning, InputError
from .implied import Reason, implied_vol
from .models import Black, BlackScholes, MultiBlackScholes
from .montecarlo.method import MonteCarlo
from .montecarlo.paths import simulate
from .pde.account import HJB
from .pde.one_state import PDE
from .policies import optimal_position
from .pricing import Result, price
from .sensitivities import Greeks, greeks

__version__ = "0.1.0"

__all__ = [
    "HJB",
    "PDE",
    "AccuracyWarning",
    "BackendUnavailableError",
    "Basket",
    "Black",
    "BlackScholes",
    "ClosedForm",
    "Continuous",
    "Discrete",
    "FixedStrikeAsian",
    "FloatingStrikeAsian",
    "ForwardCurve",
    "Greeks",
    "ImpliedVolWarning",
    "InputError",
    "LowerBound",
    "MomentMatching",
    "MonteCarlo",
    "MultiBlackScholes",
    "Reason",
    "Result",
    "TradedAccount",
    "UpperBound",
    "VolCurve",
    "ZeroCurve",
    "classic",
    "greeks",
    "implied_vol",
    "optimal_position",
    "price",
    "simulate",
]
