"""Where the fit of each model starts, and which of its parameters move."""

from collections.abc import Mapping
from typing import NamedTuple

from ...errors import InputError
from ..market.models import StatedModel
from ..notation.models import MODELS


def usual_model(name: str, vol: float = 0.2) -> StatedModel:
    """One with about this vol, and a mild skew."""
    variance = vol * vol
    heston = {"variance": variance, "reversion": 1.5, "long_variance": variance}
    heston |= {"vol_of_vol": 2.5 * vol, "correlation": -0.4}
    normal = {"intensity": 0.5, "mean": -0.4 * vol, "deviation": 0.5 * vol}
    tails = {"up_rate": 1 + 4 / vol, "down_rate": 2.5 / vol}
    values = {
        "heston": heston,
        "bates": heston | normal,
        "merton": {"vol": 0.9 * vol} | normal,
        "kou": {"vol": 0.85 * vol, "intensity": 1.0, "up_chance": 0.3} | tails,
        "vg": {"vol": 0.0, "sigma": vol, "nu": 0.2 / (1 + variance), "theta": -0.5 * vol},
        "nig": {"vol": 0.0, "alpha": 12.0, "beta": -4.0, "delta": 10 * variance},
        "cgmy": {"vol": 0.0, "c": 5 * variance, "g": 5.0, "m": 12.0, "y": 0.8},
    }
    return StatedModel(name, values[name])


class Choices(NamedTuple):
    """What the user says of a model's parameters."""

    model: str
    starts: Mapping[str, float]
    held: frozenset[str]

    def start(self, known: object, vol: float) -> StatedModel:
        """From the market file's model if it is of this kind, or else from the quotes' vol."""
        same = known if isinstance(known, StatedModel) and known.name == self.model else None
        base = same or usual_model(self.model, vol)
        if not same and (unknown := sorted(self.held - self.starts.keys())):
            raise InputError(
                f"the market file has no {self.model} model, so {unknown[0]} has no value to keep. "
                f"Give one, as --fix {unknown[0]}=X."
            )
        return base._replace(parameters=base.parameters | dict(self.starts)).checked()

    def free(self, start: StatedModel) -> list[str]:
        idle = {name for name in MODELS[self.model].optional if not start.parameters[name]}
        if not (free := [name for name in start.parameters if name not in self.held | idle]):
            raise InputError("every parameter is fixed, so there is nothing to fit.")
        return free
