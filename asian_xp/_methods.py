"""Every method, by the name that the command gives it, and the choice among them."""

from __future__ import annotations

from ._batch import Trade
from ._method import Method
from .analytic.closed_form import ClosedForm
from .errors import InputError
from .montecarlo.method import MonteCarlo
from .pde.one_state import PDE

METHODS: dict[str, Method] = {
    "pde": PDE(),
    "closed-form": ClosedForm(),
    "monte-carlo": MonteCarlo(),
}
"""A trade's default is the first that can price it."""


def choose_method(method: Method | None, trade: Trade) -> Method:
    able = (other for other in METHODS.values() if other._objection(trade) is None)
    if method is None:
        return next(able)
    if not isinstance(method, Method):
        raise InputError(f"method must be an object such as PDE() or MonteCarlo(); got {method!r}.")
    if objection := method._objection(trade):
        names = " or ".join(f"{type(other).__name__}()" for other in list(able)[:2])
        raise InputError(f"{type(method).__name__} {objection}. For this contract, use {names}.")
    return method
