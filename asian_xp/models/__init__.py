"""How prices move.

Pickles name these modules, so a class that moves must still be found where it was.
"""

from typing import TypeAlias

from .affine import VARIANCES as VARIANCES, Heston as Heston, Levy as Levy
from .jumps import (
    CGMY as CGMY,
    LAWS as LAWS,
    Jumps as Jumps,
    KouJumps as KouJumps,
    MertonJumps as MertonJumps,
    NormalInverseGaussian as NormalInverseGaussian,
    VarianceGamma as VarianceGamma,
)
from .many_factors import (
    MAX_ASSETS as MAX_ASSETS,
    MAX_MODELS as MAX_MODELS,
    Correlated as Correlated,
    Futures as Futures,
    MultiBlackScholes as MultiBlackScholes,
)
from .one_asset import (
    Bachelier as Bachelier,
    Black as Black,
    BlackScholes as BlackScholes,
    LocalVol as LocalVol,
    VolFunction as VolFunction,
)

SeveralAssets: TypeAlias = MultiBlackScholes | Correlated
Affine: TypeAlias = Heston | Levy
Model: TypeAlias = BlackScholes | Black | Bachelier | LocalVol | Futures | SeveralAssets | Affine
