"""Exact Asian option prices, with an error bar, on NumPy, CuPy and JAX."""

from asian_xp_backends import BackendUnavailableError

from .analytic.closed_form import ClosedForm
from .contracts import Continuous, Discrete, FixedStrikeAsian, FloatingStrikeAsian
from .curves import ForwardCurve, VolCurve, ZeroCurve
from .errors import AccuracyWarning, InputError
from .models import Black, BlackScholes
from .pde.one_state import PDE
from .pricing import Result, price

__version__ = "0.1.0"

__all__ = [
    "PDE",
    "AccuracyWarning",
    "BackendUnavailableError",
    "Black",
    "BlackScholes",
    "ClosedForm",
    "Continuous",
    "Discrete",
    "FixedStrikeAsian",
    "FloatingStrikeAsian",
    "ForwardCurve",
    "InputError",
    "Result",
    "VolCurve",
    "ZeroCurve",
    "price",
]
