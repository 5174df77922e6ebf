"""Market data by underlying, which fills the cells that a trade leaves blank."""

from collections.abc import Iterator

import numpy as np

from ...curves import CashDividends, Curve, ForwardCurve, VolSurface
from ...errors import InputError
from ..files.sources import Source
from ..notation.cells import Warn, bare, name_key
from ..notation.clock import Clock
from ..notation.units import currency_in, currency_pair
from .doubts import HEADED_AS_MONEY, odd_futures, odd_rows, odd_strikes, similar_names
from .models import StatedModel, stated_model
from .rows import FIELDS, NORMAL, VOLS, MarketRows
from .smiles import spread_readings
from .values import (
    ContractVols,
    Fault,
    MarketValue,
    contract_vols,
    field_of,
    levels,
    surface_of,
    unless_faulty,
)


class Market:
    def __init__(self, source: Source, clock: Clock, label: str, warn: Warn) -> None:
        read = MarketRows(source, clock, label)
        self._label, self._rows, self._currencies = label, read.rows, read.currencies
        self.names, self.left_out, self.if_lognormal = read.names, read.left_out, read.if_lognormal
        self.correlations, self.contracts = read.correlations, read.contracts
        self.values: dict[str, dict[str, MarketValue]] = {n: {**f} for n, f in read.faults.items()}
        """By underlying and column."""
        for name in read.rows:
            self._build(read, name)
            read.warnings += odd_rows(self.names[name], self._rows[name])
            if isinstance(futures := self.values[name].get("future"), ForwardCurve):
                self.if_lognormal += odd_futures(self.names[name], levels(futures))
        for name in read.models:
            self._add_model(read, source, name)
        for name in read.rows:
            self._check_exchange_rate(read, name, source.heading("future"))
        for text in dict.fromkeys(read.warnings):
            warn(text)
        for first, second in similar_names(self._rows, self.names):
            warn(f"it has {self.names[first]!r} and {self.names[second]!r}, as two underlyings.")
        if text := spread_readings(source):
            warn(text)
        if currency_in(source.heading("dividend")):
            warn(f"{HEADED_AS_MONEY}.")

    def _build(self, read: MarketRows, name: str) -> None:
        nodes, fields, named = read.nodes.get(name, {}), self.values[name], self.names[name]
        for field in (f for f in (*FIELDS, NORMAL) if f in nodes.keys() - fields.keys()):
            try:
                if field not in VOLS:
                    fields[field] = field_of(field, nodes[field])
                elif (vols := self._vols(read, name, field)) is not None:
                    fields[field] = vols
            except InputError as error:
                fields[field] = read.fault(named, error, field)
        if set(VOLS) <= fields.keys() & nodes.keys():
            read.warnings.append(
                f"{named} has both vol and contract_vol. vol is used only for barriers, "
                "early exercise, geometric averages and normal prices."
            )
        price = fields.get("future", fields.get("spot"))
        for smile in (getattr(fields.get(f), "surface", fields.get(f)) for f in VOLS):
            if (
                isinstance(smile, VolSurface)
                and smile.strikes is not None
                and isinstance(price, float | ForwardCurve)
            ):
                prices = levels(price) if isinstance(price, ForwardCurve) else np.array([price])
                read.warnings += odd_strikes(named, smile.strikes, prices)
        if "cash_dividend" in fields and "future" in fields:
            del fields["cash_dividend"]
            read.warnings.append(f"{named} is a future, so cash_dividend is not used.")
        if "spot" in fields and "future" in fields:
            text = "it has both a spot and a future. Keep the one that its fixings follow."
            # A trade's own spot does not say which, so its dividend is in doubt too.
            fields |= dict.fromkeys(("spot", "dividend"), read.fault(named, text))

    def _add_model(self, read: MarketRows, source: Source, name: str) -> None:
        fields = self.values[name]
        has_vol = bool(fields.keys() & VOLS)
        try:
            if model := stated_model(source, read.models[name], has_vol, read.warnings):
                fields["model"] = model
        except InputError as error:
            fields["model"] = read.fault(self.names[name], error)
            return
        if model and has_vol:
            read.warnings.append(
                f"{self.names[name]} follows {model.name}, so its implied vols serve only trades "
                "whose model is lognormal or normal."
            )

    def _check_exchange_rate(self, read: MarketRows, name: str, heading: str) -> None:
        """Its name says which currency its price is in."""
        pair, named = currency_pair(name), self.names[name]
        if pair is None or not (self._as_pair(name) or currency_in(pair[1])):
            return
        if isinstance(given := self._currencies.get(name, pair[1]), str) and given != pair[1]:
            text = f"currency is {given}, but by its name it is a price in {pair[1]}. Correct one."
            self._currencies[name] = read.fault(named, text)
        elif self._rated_currencies():
            self._currencies[name] = given
        if "forward" in bare(heading) and len(self.contracts.rolls(name)) > 1:
            read.warnings.append(
                f"{named} has forwards, which are read as futures: a fixing takes the next one, "
                "with no interpolation. For forwards that change daily, give a spot and both "
                "currencies' rates. If futures are meant, rename the column 'future'."
            )

    def _vols(self, read: MarketRows, name: str, field: str) -> MarketValue | None:
        """None if they are those of futures that have a fault."""
        nodes, quotes, named = read.nodes[name], read.quotes[name], self.names[name]

        def warn(text: str) -> None:
            read.warnings.append(f"{named} {text}")

        if field == "contract_vol" or "contract_vol" not in nodes:
            quotes.settle(field, nodes[field], warn)
        plain, futures = nodes[field], self.values[name].get("future")
        if not quotes.has_smile(field) and (field == "vol" or plain.keys() == {None}):
            return field_of(field, plain)
        kind, smiles = quotes.smiles(field, plain, warn)
        if field == "vol" or (None in smiles and not isinstance(futures, ForwardCurve)):
            return surface_of(field, kind, smiles)
        dates = {row.time: row.date for row in self._rows[name]}
        return (
            None
            if isinstance(futures, Fault)
            else contract_vols(named, kind, smiles, futures, dates)
        )

    def fields(self, underlying: str, normal: bool = False) -> dict[str, MarketValue]:
        """By the file's column. A future stands as the spot too."""
        fields = dict(self.values.get(name_key(underlying), {}))
        if "rate" not in fields and (rate := self._rate_for(underlying)) is not None:
            fields["rate"] = rate
        if pair := self._as_pair(underlying):
            fields.setdefault("dividend", self.values[pair[0]]["rate"])
        if (vol := fields.pop(NORMAL, None)) is not None and normal:
            fields["vol"] = vol
        return {"spot": fields["future"]} | fields if "future" in fields else fields

    def _as_pair(self, underlying: str) -> tuple[str, str] | None:
        """Its currencies, if it is an exchange rate and the file has a rate for the first."""
        pair = currency_pair(underlying)
        return pair if pair and self.rate(pair[0]) is not None else None

    def has(self, underlying: str, field: str) -> bool:
        """On the underlying's own rows."""
        return field in self.values.get(name_key(underlying), {})

    def model(self, underlying: str) -> StatedModel | Fault | None:
        """None if its price is lognormal."""
        model = self.values.get(name_key(underlying), {}).get("model")
        return model if isinstance(model, StatedModel | Fault) else None

    def has_models(self) -> bool:
        return any("model" in fields for fields in self.values.values())

    def currency(self, underlying: str) -> str:
        """Nothing if the file does not say."""
        return unless_faulty(self._currencies.get(name_key(underlying), ""))

    def rate(self, currency: str) -> MarketValue | None:
        """With no currency, the rate for all underlyings."""
        return self.values.get(currency, {}).get("rate")

    def _rated_currencies(self) -> list[str]:
        return [key for key in self.values if key.isupper() and self.rate(key) is not None]

    def _rate_for(self, underlying: str) -> MarketValue | None:
        """Its currency's, or else the one for all, or else the only one."""
        rates, own = self._rated_currencies(), self._currencies.get(name_key(underlying), "")
        if isinstance(own, Fault):
            return own if rates else self.rate("")
        if own.endswith("X"):  # pence earn the pound's rate
            own = next((key for key in rates if key[:2] == own[:2]), own)
        if own in rates or self.rate("") is not None or not rates:
            return self.rate(own if own in rates else "")
        if len(rates) == 1 and not own:
            return self.rate(rates[0])
        lacking = f"is in {own}, which has no rate" if own else "needs a currency, to choose a rate"
        return Fault(f"{self._label}: {underlying or 'the underlying'} {lacking}.")

    def pair(self, first: str, second: str) -> str | None:
        """The underlying that is an exchange rate between two currencies, either way round."""
        names = (self.names[name] for name in self.values)
        return next(
            (n for n in names if currency_pair(n) in ((first, second), (second, first))), None
        )

    def lot_size(self, underlying: str) -> float | None:
        """Only if the file gives it."""
        size = self.values.get(name_key(underlying), {}).get("lot_size")
        return size if isinstance(size, float) else None

    def nodes(self) -> Iterator[tuple[str, str, str, str, float | Fault]]:
        """Each value's underlying, field, date, and any strike or delta; and the value."""
        for name, fields in self.values.items():
            for field in (field for field in FIELDS if field in fields):
                value, rows = fields[field], self._rows.get(name, ())
                dates = {row.time: row.date for row in rows if field in row.fields}
                if isinstance(value, ContractVols) and value.surface is not None:
                    value = value.surface
                if isinstance(value, VolSurface):
                    for time, point, vol in _points(value):
                        if time in dates or None in dates:
                            yield name, field, dates.get(time, ""), point, vol
                elif isinstance(value, Curve | ContractVols | CashDividends):
                    for time, level in zip(value.times, levels(value), strict=True):
                        if time in dates:
                            yield name, field, dates[time], "", level
                elif not isinstance(value, StatedModel):
                    yield name, field, "", "", value

    def correlation(self, first: str, second: str) -> float:
        pair = frozenset(map(name_key, (first, second)))
        if len(pair) == 1:
            return 1.0
        if pair not in self.correlations:
            raise InputError(f"the market file has no correlation of {first} with {second}.")
        return unless_faulty(self.correlations[pair])


def _points(surface: VolSurface) -> Iterator[tuple[float, str, float]]:
    kind = "strike" if surface.deltas is None else "delta"
    for time, points, vols in zip(
        surface.times, vars(surface)[f"{kind}s"], surface.vols, strict=True
    ):
        for point, vol in (smile := dict(zip(points, vols, strict=True))).items():
            yield time, f"{kind} {point:g}" * (len(smile) > 1), vol
