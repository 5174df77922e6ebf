"""Market data by underlying, which fills the cells that a trade leaves blank."""

import math
from collections.abc import Iterator, Sequence

from ...curves import CashDividends, Curve, ForwardCurve
from ...errors import InputError
from ..files.sources import Source, row_text
from ..notation.cells import Cell, Warn, as_text, is_gap, is_number, is_unmarked, name_key
from ..notation.clock import Clock
from ..notation.layout import is_note, is_summary, repeats_header
from ..notation.units import currency_code, currency_in, currency_pair, in_percent
from .doubts import HEADED_AS_MONEY, MarketRow, odd_futures, odd_rows, odd_value, similar_names
from .values import (
    ContractVols,
    Fault,
    MarketValue,
    Points,
    contract_vols,
    field_of,
    levels,
    unless_faulty,
)

_FIELDS = ("spot", "future", "rate", "dividend", "vol", "contract_vol", "decay", "cash_dividend")
_NORMAL = "normal vol"
"""The `vol` column, read in the units of the price."""


class Market:
    def __init__(self, source: Source, clock: Clock, label: str, warn: Warn) -> None:
        self._nodes: dict[str, dict[str, Points]] = {}
        self._fields: dict[str, dict[str, MarketValue]] = {}
        self._rows: dict[str, list[MarketRow]] = {}
        self._label, self._warnings = label, list[str]()
        self.correlations: dict[frozenset[str], float | Fault] = {}
        self.names: dict[str, str] = {}
        self.left_out: list[str] = []
        self._currencies: dict[str, str | Fault] = {}
        self.if_lognormal: list[str] = []
        """Warnings that do not hold for normal prices."""
        for where, row, overlong in source.records():
            cells = {name: row[place] for name, place in source.places.items()}
            if _holds_nothing(row, cells, source.table.header):
                self.left_out.append(row_text(where, row))
            else:
                self._read(source, clock, where, cells, overlong)
        for name in self._nodes:
            self._build(name)
            if pair := self._as_pair(name):
                self._currencies.setdefault(name, pair[1])
            self._warnings += odd_rows(self.names[name], self._rows[name])
            if isinstance(futures := self._fields[name].get("future"), ForwardCurve):
                self.if_lognormal += odd_futures(self.names[name], levels(futures))
        for text in self._warnings:
            warn(text)
        for first, second in similar_names(self._rows, self.names):
            warn(f"it has {self.names[first]!r} and {self.names[second]!r}, as two underlyings.")
        if currency_in(source.heading("dividend")):
            warn(f"{HEADED_AS_MONEY}.")

    def _fault(self, where: str, problem: object, field: str = "", normal: bool = False) -> Fault:
        """With `normal`, the underlying's vols could be those of normal prices."""
        if field != _NORMAL:
            warnings = self.if_lognormal if normal and field == "vol" else self._warnings
            warnings.append(f"{where}: {problem}")
        return Fault(f"{self._label}: {where}: {problem}")

    def _read(
        self, source: Source, clock: Clock, where: str, cells: dict[str, Cell], overlong: str
    ) -> None:
        name, locale = name_key(cells["underlying"]), source.locale
        named = as_text(cells["underlying"])
        currency = "" if is_gap(cell := cells.get("currency", "")) else currency_code(as_text(cell))
        given = [field for field in (*_FIELDS, "correlation") if as_text(cells.get(field, ""))]
        if not name and (own := [field for field in given if field != "rate"]):
            # It could be any underlying's, so no trade is safe from it.
            raise InputError(
                f"{where}: underlying is blank. Only a rate can be for all, not {own[0]}."
            )
        if currency and not name:  # in capitals, so that it is no underlying's key
            name = named = currency
        elif currency and (known := self._currencies.setdefault(name, currency)) != currency:
            text = f"currency is {currency}, but was {known} above. Remove one."
            self._currencies[name] = known if isinstance(known, Fault) else self._fault(where, text)
        self.names[name] = named or "the blank underlying"
        pair = frozenset((name, name_key(cells.get("with", ""))))
        faults, date = self._fields.setdefault(name, {}), cells.get("date", "")
        try:
            if overlong:
                given += ["spot", "rate", "dividend", "vol"] * bool(cells["underlying"] and name)
                raise InputError(overlong)
            time = float(clock.years("date", locale.time("date", date)))
        except InputError as error:
            fault = self._fault(where, error)
            faults |= {field: fault for field in given if field != "correlation"}
            faults |= {_NORMAL: fault} if "vol" in given else {}
            if "correlation" in given:
                self.correlations[pair] = fault
            return
        when, doubts = None if math.isnan(time) else time, []
        row = MarketRow(where, as_text(date), when, frozenset(given))
        self._rows.setdefault(name, []).append(row)
        earlier: float | Fault
        for field in [_NORMAL] * ("vol" in given) + given:
            column = "vol" if field == _NORMAL else field
            cell, percent = cells[column], in_percent(source.heading(column))
            try:
                if field == _NORMAL:
                    value = locale.normal_vol(cell, percent)
                else:
                    value = locale.number(field, cell, percent)
                if field != "correlation":
                    nodes = self._nodes.setdefault(name, {}).setdefault(field, {})
                    earlier = nodes.setdefault(None if field in ("spot", "decay") else when, value)
                elif len(pair - {""}) == 2:
                    earlier = self.correlations.setdefault(pair, value)
                else:
                    raise InputError("a correlation needs two names, in underlying and with.")
                if earlier != value and not isinstance(earlier, Fault):
                    raise InputError(
                        f"{field} is {value:g}, but was {earlier:g} above. Remove one."
                    )
            except InputError as error:
                if field == "correlation":
                    self.correlations[pair] = self._fault(where, error)
                elif field not in faults:
                    faults[field] = self._fault(where, error, field, _NORMAL not in faults)
                continue
            if is_unmarked(cell) and (doubt := odd_value(field, value, percent)):
                doubts.append(f"{where}: {doubt}")
        self._warnings += doubts

    def _build(self, name: str) -> None:
        nodes, fields = self._nodes[name], self._fields[name]
        dates = {row.time: row.date for row in self._rows[name]}
        for field in (
            field for field in (*_FIELDS, _NORMAL) if field in nodes.keys() - fields.keys()
        ):
            try:
                if field != "contract_vol" or nodes[field].keys() == {None}:
                    fields[field] = field_of(field, nodes[field])
                elif not isinstance(futures := fields.get("future"), Fault):
                    fields[field] = contract_vols(self.names[name], nodes[field], futures, dates)
            except InputError as error:
                fields[field] = self._fault(self.names[name], error, field)
        if {"vol", "contract_vol"} <= fields.keys():
            self._warnings.append(
                f"{self.names[name]} has both vol and contract_vol. vol is used only for barriers, "
                "early exercise, geometric averages and normal prices."
            )
        if "cash_dividend" in fields and "future" in fields:
            del fields["cash_dividend"]
            self._warnings.append(f"{self.names[name]} is a future, so cash_dividend is not used.")
        if "spot" in fields and "future" in fields:
            text = "it has both a spot and a future. Keep the one that its fixings follow."
            # A trade's own spot does not say which, so its dividend is in doubt too.
            fields |= dict.fromkeys(("spot", "dividend"), self._fault(self.names[name], text))

    def fields(self, underlying: str, normal: bool = False) -> dict[str, MarketValue]:
        """By the file's column. A future stands as the spot too."""
        fields = dict(self._fields.get(name_key(underlying), {}))
        if "rate" not in fields and (rate := self._rate_for(underlying)) is not None:
            fields["rate"] = rate
        if pair := self._as_pair(underlying):
            fields.setdefault("dividend", self._fields[pair[0]]["rate"])
        if (vol := fields.pop(_NORMAL, None)) is not None and normal:
            fields["vol"] = vol
        return {"spot": fields["future"]} | fields if "future" in fields else fields

    def _as_pair(self, underlying: str) -> tuple[str, str] | None:
        """Its currencies, if it is an exchange rate and the file has a rate for the first."""
        pair = currency_pair(underlying)
        return pair if pair and self.rate(pair[0]) is not None else None

    def has(self, underlying: str, field: str) -> bool:
        """On the underlying's own rows."""
        return field in self._fields.get(name_key(underlying), {})

    def currency(self, underlying: str) -> str:
        """Nothing if the file does not say."""
        return unless_faulty(self._currencies.get(name_key(underlying), ""))

    def rate(self, currency: str) -> MarketValue | None:
        """With no currency, the rate for all underlyings."""
        return self._fields.get(currency, {}).get("rate")

    def _rate_for(self, underlying: str) -> MarketValue | None:
        """Its currency's, or else the one for all, or else the only one."""
        rates = [key for key in self._fields if key.isupper() and self.rate(key) is not None]
        own = self._currencies.get(name_key(underlying), "")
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
        names = (self.names[name] for name in self._fields)
        return next(
            (n for n in names if currency_pair(n) in ((first, second), (second, first))), None
        )

    def nodes(self) -> Iterator[tuple[str, str, str, float | Fault]]:
        """Each value's underlying, field and date as it was written, and the value."""
        for name, fields in self._fields.items():
            for field in (field for field in _FIELDS if field in fields):
                if isinstance(value := fields[field], Curve | ContractVols | CashDividends):
                    dates = {row.time: row.date for row in self._rows[name] if field in row.fields}
                    for time, level in zip(value.times, levels(value), strict=True):
                        if time in dates:
                            yield name, field, dates[time], level
                else:
                    yield name, field, "", value

    def correlation(self, first: str, second: str) -> float:
        pair = frozenset(map(name_key, (first, second)))
        if len(pair) == 1:
            return 1.0
        if pair not in self.correlations:
            raise InputError(f"the market file has no correlation of {first} with {second}.")
        return unless_faulty(self.correlations[pair])


def _holds_nothing(row: Sequence[Cell], cells: dict[str, Cell], header: Sequence[str]) -> bool:
    """A total, a footer, or the header again. `Total` with a vol is an oil company."""
    if repeats_header(row, header):
        return True
    if not any(is_number(cell) for cell in cells.values()):
        return is_note(row) or is_summary(row)
    return not as_text(cells["underlying"]) and is_summary(list(cells.values()))
