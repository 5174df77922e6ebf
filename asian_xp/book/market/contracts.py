"""The futures of a market file by their contracts, and the day on which each rolls."""

import copy
from typing import NamedTuple

import numpy as np

from ...calendars._expiries import KNOWN, Product, last_trading_day, product_named, product_of_root
from ...errors import InputError
from ..notation.cells import Cell, is_date, name_key, quote
from ..notation.clock import MOST_YEARS, Clock, dated, day_text
from ..notation.periods import ContractCode, contract_of, month_text

_EARLY, _LATE = 10, 3
"""The days by which a roll date may miss a contract's expiry, and still be that contract's."""


class Listed(NamedTuple):
    """A future or a spot, as the file lists it."""

    name: str
    contract: str
    day: float | None
    """As it was written, or as the contract gives it. None if the price has no date."""
    price: float


class Contracts:
    def __init__(self, clock: Clock) -> None:
        self._year = int(day_text(clock.today)[:4]) if clock.today else 2020
        self._today = clock.today or 0.0
        self._products: dict[str, Product] = {}
        self._by_rule: set[str] = set()
        self.days: dict[tuple[str, np.datetime64], float] = {}
        """By underlying and month of delivery."""
        self.listed: dict[tuple[str, float | None], Listed] = {}
        """By underlying and day, in the file's order."""

    def code(self, cell: Cell) -> ContractCode | None:
        return contract_of(cell, self._year)

    def product(self, underlying: str) -> Product | None:
        return product_named(underlying) or self._products.get(name_key(underlying))

    def learn(self, underlying: str, cell: Cell, day: float | None) -> None:
        """From one row of the file. A date that is given for a contract serves its other rows."""
        if code := self.code(cell):
            if product := product_of_root(code.root):
                self._products.setdefault(name_key(underlying), product)
            if day is not None:
                self.days.setdefault((name_key(underlying), code.month), day)

    def day_of(self, underlying: str, code: ContractCode) -> float:
        """For a row of the file that has no date."""
        if (key := (name_key(underlying), code.month)) not in self.days:
            if (product := self._checked(underlying, code)) is None:
                raise InputError(
                    f"the expiry rule of {underlying} is not known, so its contract for "
                    f"{month_text(code.month)} needs a date, on which it rolls. The rules are "
                    f"known for {KNOWN}."
                )
            self.days[key] = dated(last_trading_day(product, code.month))
            self._by_rule.add(key[0])
        return self.days[key]

    def _checked(self, underlying: str, code: ContractCode) -> Product | None:
        product = self.product(underlying)
        if code.root and product and product_of_root(code.root) != product:
            raise InputError(
                f"a contract of {underlying} has the root {quote(code.root)}, which is not known "
                f"as one of {product.title}. Write its month alone, or give its date."
            )
        return product

    def with_earlier(self, earlier: "Contracts") -> "Contracts":
        """It also knows those of an earlier file that have rolled since. A live one that only
        the earlier file has must stay missing, as there is no price for it."""

        def rolled(day: float | None) -> bool:
            return day is not None and MOST_YEARS < day < self._today

        both = copy.copy(self)
        both.days = {key: day for key, day in earlier.days.items() if rolled(day)} | self.days
        both.listed = {k: own for k, own in earlier.listed.items() if rolled(own.day)} | self.listed
        both._products = earlier._products | self._products
        return both

    def rolls(self, underlying: str) -> list[float]:
        key = name_key(underlying)
        return [day for name, day in self.listed if name == key and day is not None]

    def find(
        self, underlying: str, code: ContractCode, today: float, own_price: bool
    ) -> float | None:
        """The roll of a contract that a trade names, or None if nothing says when it is."""
        product, key = self._checked(underlying, code), name_key(underlying)
        if (key, code.month) in self.days or product is None:
            return self.days.get((key, code.month))
        expiry, rolls = dated(last_trading_day(product, code.month)), self.rolls(underlying)
        taken = {day for (name, _), day in self.days.items() if name == key}
        near = [day for day in rolls if -_EARLY <= day - expiry <= _LATE and day not in taken]
        if expiry in near or own_price or not rolls or (expiry < today and not near):
            return expiry
        if len(near) != 1:
            raise InputError(
                f"the market file has no future of {underlying} for {month_text(code.month)}, "
                f"which expires on {day_text(expiry)}."
            )
        return near[0]

    def gaps(self, underlying: str, today: float) -> list[tuple[np.datetime64, float, float]]:
        """The live contracts that are missing before the last, where the rule gave the rolls. Each
        has the days after which, and up to which, fixings would follow it."""
        key = name_key(underlying)
        if key not in self._by_rule or (product := self.product(underlying)) is None:
            return []
        own = {month: day for (name, month), day in self.days.items() if name == key}
        found, last, rolls = [], today - 1, self.rolls(underlying)
        for month in np.arange(np.datetime64(day_text(today), "M"), max(own)):
            day = own.get(month) or dated(last_trading_day(product, month))
            if day > last and not any(-_EARLY <= roll - day <= _LATE for roll in rolls):
                found.append((month, last, day))
            last = max(last, day)
        return found

    def label(self, listed: Listed) -> str:
        """The contract as it was written, or else the one that expires on its day."""
        product, day = self.product(listed.name), listed.day
        if is_date(listed.contract) and (code := self.code(listed.contract)):
            return month_text(code.month)
        if listed.contract or not product or day is None or day <= MOST_YEARS:
            return listed.contract
        months = np.datetime64(day_text(day), "M") + np.arange(3).astype("m8[M]")
        try:
            own = [m for m in months if dated(last_trading_day(product, m)) == day]
        except InputError:
            return ""
        return month_text(own[0]) if own else ""
