"""What Heston and Levy refuse, and what they say."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import asian_xp as ax
from tests.support.affine import CONTRACTS, CRASHES, HESTON, KOU, MARKET, MODELS, MONTHLY


def changed(name, **fields):
    model = MODELS[name]
    if set(fields) <= set(vars(model)):
        return replace(model, **fields)
    return replace(model, jumps=replace(model.jumps, **fields))


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [
        ("heston", {"variance": -0.01}, "variance is -0.01"),
        ("heston", {"reversion": [1.0, -2.0]}, r"reversion\[1\] is -2"),
        ("heston", {"long_variance": np.nan}, "long_variance"),
        ("heston", {"vol_of_vol": -0.3}, "vol_of_vol is -0.3"),
        ("heston", {"correlation": -70}, "correlation is -70, but must be from -1 to 1"),
        ("heston", {"spot": 0.0}, "spot"),
        ("bates", {"intensity": -1.0}, "jumps.intensity is -1"),
        ("bates", {"intensity": 500.0}, "500 jumps by expiry, but ADI takes at most 100"),
        ("merton", {"deviation": -0.1}, "jumps.deviation is -0.1"),
        ("merton", {"vol": -0.1}, "vol is -0.1"),
        ("kou", {"up_chance": 30}, "jumps.up_chance is 30"),
        ("kou", {"up_rate": 1.0}, "jumps.up_rate is 1.*no finite forward"),
        ("vg", {"nu": 0.0}, "jumps.nu is 0"),
        ("vg", {"nu": 4.0, "theta": 0.3}, "jumps.nu is 4.*no finite forward"),
        ("nig", {"beta": 7.5}, "jumps.alpha is 8.*no finite forward"),
        ("nig", {"beta": -9.0}, "jumps.alpha is 8, but it must be above both"),
        ("cgmy", {"m": 0.9}, "jumps.m is 0.9.*no finite forward"),
        ("cgmy", {"y": 2.0}, "jumps.y is 2"),
    ],
)
def test_a_parameter_out_of_range_is_named(name, fields, message):
    with pytest.raises(ax.InputError, match=message):
        ax.price(MONTHLY, changed(name, **fields))


def test_jumps_of_the_wrong_sort_are_refused():
    with pytest.raises(ax.InputError, match="must be a MertonJumps; got a KouJumps"):
        replace(HESTON, jumps=KOU)
    with pytest.raises(ax.InputError, match="With none, use BlackScholes"):
        ax.Levy(**MARKET, jumps=None)


SIGNED = replace(CONTRACTS["weights of both signs"].averaging, geometric=True)


@pytest.mark.parametrize(
    ("contract", "name", "method", "message"),
    [
        (replace(MONTHLY, exercise=ax.American()), "heston", None, "European.*use LocalVol"),
        (ax.TradedAccount(expiry=1.0), "kou", None, "takes a FixedStrikeAsian"),
        (MONTHLY, "heston", ax.PDE(), "stochastic vol.*ADI"),
        (MONTHLY, "kou", ax.ADI(), "only under Heston.*Convolution"),
        (MONTHLY, "heston", ax.Fourier(), "only geometric averages and single fixings"),
        (MONTHLY, "cgmy", ax.MonteCarlo(), "cannot simulate CGMY"),
        (replace(MONTHLY, barrier=ax.Barrier(level=120, up=True)), "cgmy", None, "CGMY"),
        (MONTHLY, "heston", ax.MonteCarlo(sobol=True), "no Sobol points"),
        (replace(MONTHLY, averaging=SIGNED), "heston", None, "negative weight"),
    ],
)
def test_what_is_not_supported_says_what_is(contract, name, method, message):
    with pytest.raises(ax.InputError, match=message):
        ax.price(contract, MODELS[name], method)


@pytest.mark.parametrize(
    ("model", "choice", "message"),
    [
        (MODELS["cgmy"], {}, "cannot simulate CGMY"),
        (MODELS["kou"], {"with_variance": True}, "with_variance needs a Heston"),
        (HESTON, {"steps": 0}, "steps"),
        (ax.Levy(**MARKET, jumps=replace(CRASHES, intensity=1e6)), {}, "at most 5,000"),
    ],
)
def test_simulate_refuses(model, choice, message):
    with pytest.raises(ax.InputError, match=message):
        ax.simulate(model, [1.0], paths=4, **choice)


@pytest.mark.xdist_group("jax-jit")
def test_under_jit_a_bad_parameter_is_never_priced():
    price = jax.jit(lambda rho: ax.price(MONTHLY, replace(HESTON, correlation=rho)).value)
    assert np.isnan(price(np.array([-0.5, -1.5]))).tolist() == [False, True]
