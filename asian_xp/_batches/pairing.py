"""Which contracts go with which models, whatever their numbers."""

from typing import cast

from ..contracts import Asian, Basket, Contract, MultiLegAsian, TradedAccount
from ..errors import InputError
from ..models import Affine, Bachelier, Correlated, Futures, LocalVol, Model, SeveralAssets
from .trade import BatchModel, Trade, smiles


def check_contract(contract: object) -> None:
    if not isinstance(contract, Contract):
        raise InputError(
            "contract must be a FixedStrikeAsian, a FloatingStrikeAsian, a MultiLegAsian, a Basket "
            f"or a TradedAccount; got a {type(contract).__name__}. "
            "For many contracts, give one of them array fields."
        )


def check_pairing(contract: Contract, model: object) -> None:
    check_contract(contract)
    if not isinstance(model, Model):
        raise InputError(
            "model must be a BlackScholes, a Black, a Bachelier, a LocalVol, a Heston, a Levy, "
            f"a Futures, a MultiBlackScholes or a Correlated; got a {type(model).__name__}."
        )
    name, several = type(model).__name__, isinstance(model, SeveralAssets)
    if isinstance(model, Affine):
        if not isinstance(contract, Asian) or contract.exercise:
            what = "early exercise" if contract.exercise else f"a {type(contract).__name__}"
            raise InputError(
                f"{what} cannot be priced under {name}. It takes a FixedStrikeAsian or a "
                "FloatingStrikeAsian that is European, with or without a barrier."
                + " For early exercise under a smile, use LocalVol."
                * bool(contract.exercise)
            )
    elif isinstance(contract, MultiLegAsian):
        _check_legs(contract, model)
    elif isinstance(contract, Basket) != several:
        raise InputError(
            f"a {type(contract).__name__} cannot be priced under a {name}. A Basket needs a "
            "MultiBlackScholes or a Correlated, and a MultiLegAsian may have one. The others need "
            "a model of one asset."
        )
    elif isinstance(contract, Basket):
        assets = Trade(contract, cast(BatchModel, model)).assets()
        if (count := contract.weights.shape[-1]) != assets:
            raise InputError(
                f"weights has {count} entries along its last axis, but "
                f"{'models' if isinstance(model, Correlated) else 'spot'} has {assets} assets. "
                "Give one weight for each asset."
            )
    elif beyond := _beyond_an_average(contract):
        if isinstance(model, Futures | Bachelier):
            raise InputError(f"{beyond} cannot be priced under {name}. Use Black instead.")
        if smiles(model) and (contract.barrier or contract.exercise or not contract.averaging):
            raise InputError(
                f"{beyond} cannot be priced under a VolSurface, as no one strike gives its vol. "
                + ("Use LocalVol.from_implied(model)." if contract.averaging else "Give one vol.")
            )
        if getattr(model, "cash_dividends", None):
            raise InputError(
                f"{beyond} cannot be priced with cash dividends. Give a yield instead."
            )


def _beyond_an_average(contract: Asian | TradedAccount) -> str | None:
    if isinstance(contract, TradedAccount):
        return "a traded account"
    if contract.barrier or contract.exercise:
        return "a barrier" if contract.barrier else "early exercise"
    return "a geometric average" if contract.averaging.geometric else None


def _check_legs(contract: MultiLegAsian, model: Model) -> None:
    if isinstance(model, LocalVol):
        raise InputError("a MultiLegAsian cannot be priced under a LocalVol. Use BlackScholes.")
    assets = Trade(contract, model).assets()
    rates: dict[int, int] = {}
    for place, leg in enumerate(contract.legs):
        for name, asset in ("asset", leg.asset), ("fx", leg.fx or 0):
            if asset >= assets:
                has = f"has {assets} assets, numbered from 0" if assets > 1 else "has only asset 0"
                raise InputError(f"legs[{place}].{name} is {asset}, but the model {has}.")
        if leg.fx is None:
            continue
        if rates.setdefault(leg.asset, leg.fx) != leg.fx:
            raise InputError(
                f"legs[{place}].fx is {leg.fx}, but an earlier leg converts asset {leg.asset} by "
                f"asset {rates[leg.asset]}. An asset has one currency."
            )
        if not isinstance(model, Correlated):
            continue
        if isinstance(model.models[leg.fx], Futures):
            raise InputError(
                f"legs[{place}].fx is {leg.fx}, which is a Futures. An exchange rate must be a "
                "BlackScholes or a Black."
            )
        if any(getattr(model.models[k], "cash_dividends", None) for k in (leg.asset, leg.fx)):
            raise InputError(
                f"legs[{place}] is converted, so neither its asset nor its fx can have cash "
                "dividends. Give them as a dividend yield instead."
            )
    if twice := rates.keys() & rates.values():
        raise InputError(
            f"asset {min(twice)} is both an exchange rate and converted by one. Give the rate "
            "straight into the payoff's currency."
        )
