"""Exact Asian and basket option prices, with an error bar, on NumPy, CuPy and JAX."""

from asian_xp_backends import BackendUnavailableError

from .analytic.closed_form import ClosedForm
from .contracts import Basket, Continuous, Discrete, FixedStrikeAsian, FloatingStrikeAsian
from .curves import ForwardCurve, VolCurve, ZeroCurve
from .errors import AccuracyWarning, ImpliedVolWarning, InputError
from .implied import Reason, implied_vol
from .models import Black, BlackScholes, MultiBlackScholes
from .montecarlo.method import MonteCarlo
from .montecarlo.paths import simulate
from .pde.one_state import PDE
from .pricing import Result, price
from .sensitivities import Greeks, greeks

__version__ = "0.1.0"

__all__ = [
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
    "MonteCarlo",
    "MultiBlackScholes",
    "Reason",
    "Result",
    "VolCurve",
    "ZeroCurve",
    "greeks",
    "implied_vol",
    "price",
    "simulate",
]
