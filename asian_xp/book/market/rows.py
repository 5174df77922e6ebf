"""Read a market file's rows into the points of each underlying's curves."""

import collections
import contextlib
import math
from collections.abc import Callable, Iterable, Sequence

from ...errors import InputError
from ..files.sources import Source, row_text
from ..notation.cells import Cell, as_text, is_gap, is_number, is_unmarked, name_key, quote
from ..notation.clock import Clock, time_text
from ..notation.layout import is_note, is_summary, repeats_header
from ..notation.models import MODELS
from ..notation.units import currency_code, in_percent
from .contracts import Contracts, Listed
from .doubts import MarketRow, odd_value
from .models import ModelRow, take_model
from .smiles import Quotes, has_spreads, smile_point
from .values import Fault, Points

VOLS = ("vol", "contract_vol")
FIELDS = ("spot", "future", "rate", "dividend", *VOLS, "decay", "cash_dividend", "lot_size")
NORMAL = "normal vol"
"""The `vol` column, read in the units of the price."""
_UNDATED = ("spot", "decay", "lot_size")


class MarketRows:
    """Everything is by `name_key`, but for a currency's rate, which is by its code."""

    def __init__(self, source: Source, clock: Clock, label: str) -> None:
        self._source, self._clock, self._label = source, clock, label
        self.nodes: dict[str, dict[str, Points]] = {}
        self.quotes: dict[str, Quotes] = {}
        self.faults: dict[str, dict[str, Fault]] = {}
        self.rows: dict[str, list[MarketRow]] = {}
        self.correlations: dict[frozenset[str], float | Fault] = {}
        self.currencies: dict[str, str | Fault] = {}
        self.models: dict[str, list[ModelRow]] = {}
        self.contracts = Contracts(clock)
        self.names: dict[str, str] = {}
        self.left_out: list[str] = []
        self.warnings: list[str] = []
        self.if_lognormal: list[str] = []
        """Warnings that do not hold for normal prices."""
        records = []
        for where, row, overlong in source.records():
            cells = {name: row[place] for name, place in source.places.items()}
            if _holds_nothing(row, cells, source.table.header):
                self.left_out.append(row_text(where, row))
                continue
            records.append((where, cells, overlong))
            if model := take_model(where, cells, overlong, self.warnings):
                if not (name := name_key(cells["underlying"])) and model.model in MODELS:
                    raise InputError(f"{where}: underlying is blank, but a model needs one.")
                self.models.setdefault(name, []).append(model)
            with contextlib.suppress(InputError):
                if contract := cells.get("contract", ""):
                    day = self._date(cells) if as_text(cells.get("future", "")) else None
                    self.contracts.learn(as_text(cells["underlying"]), contract, day)
        self._smiled = _with_smiles((cells for _, cells, _ in records), self._when)
        for record in records:
            self._read(*record)

    def fault(self, where: str, problem: object, field: str = "", normal: bool = False) -> Fault:
        """With `normal`, the underlying's vols could be those of normal prices."""
        if field != NORMAL:
            warnings = self.if_lognormal if normal and field == "vol" else self.warnings
            warnings.append(f"{where}: {problem}")
        return Fault(f"{self._label}: {where}: {problem}")

    def _date(self, cells: dict[str, Cell]) -> float | None:
        day = self._source.locale.time("date", cells.get("date", ""))
        return None if math.isnan(day) else day

    def _when(self, cells: dict[str, Cell]) -> object:
        """The same for the rows of one date, however they write it."""
        with contextlib.suppress(InputError):
            if (day := self._date(cells)) is None and (
                code := self.contracts.code(cells.get("contract", ""))
            ):
                return self.contracts.day_of(as_text(cells["underlying"]), code)
            return day
        return cells.get("date") or cells.get("contract")

    def _day(self, where: str, cells: dict[str, Cell], given: Sequence[str]) -> float | None:
        """The row's own date, or else the roll of its contract."""
        day, contract = self._date(cells), cells.get("contract", "")
        if (
            day is not None
            or is_gap(contract)
            or "spot" in given
            or not {"future", *VOLS} & {*given}
        ):
            return day
        if code := self.contracts.code(contract):
            return self.contracts.day_of(as_text(cells["underlying"]), code)
        self.warnings.append(
            f"{where}: contract is not used where it is {quote(as_text(contract))}, and not such "
            "as M27, Jun-27 or CLM7."
        )
        return None

    def _read(self, where: str, cells: dict[str, Cell], overlong: str) -> None:
        name, named = name_key(cells["underlying"]), as_text(cells["underlying"])
        currency = "" if is_gap(cell := cells.get("currency", "")) else currency_code(as_text(cell))
        given = [field for field in (*FIELDS, "correlation") if as_text(cells.get(field, ""))]
        # Risk reversals and butterflies are part of the vol, and a fault in them is the vol's.
        touched = [*given, *VOLS] if (spreads := has_spreads(cells)) else list(given)
        if not name and (own := [field for field in touched if field != "rate"]):
            # It could be any underlying's, so no trade is safe from it.
            raise InputError(
                f"{where}: underlying is blank. Only a rate can be for all, not {own[0]}."
            )
        if currency and not name:  # in capitals, so that it is no underlying's key
            name = named = currency
        elif currency and (known := self.currencies.setdefault(name, currency)) != currency:
            text = f"currency is {currency}, but was {known} above. Remove one."
            self.currencies[name] = known if isinstance(known, Fault) else self.fault(where, text)
        self.names[name] = named or "the blank underlying"
        pair = frozenset((name, name_key(cells.get("with", ""))))
        faults, quotes = self.faults.setdefault(name, {}), self.quotes.setdefault(name, Quotes())
        try:
            if overlong:
                touched += ["spot", "rate", "dividend", "vol"] * bool(cells["underlying"] and name)
                raise InputError(overlong)
            day = self._day(where, cells, touched)
            when = None if day is None else float(self._clock.years("date", day))
        except InputError as error:
            fault = self.fault(where, error)
            faults |= {field: fault for field in touched if field != "correlation"}
            faults |= {NORMAL: fault} if "vol" in touched else {}
            if "correlation" in given:
                self.correlations[pair] = fault
            return
        date = as_text(cells.get("date", "")) or ("" if day is None else time_text(day))
        self.rows.setdefault(name, []).append(MarketRow(where, date, when, frozenset(given)))
        try:
            if spreads:
                quotes.add_spreads(self._source, cells, when)
        except InputError as error:
            faults |= dict.fromkeys(VOLS, self.fault(where, error))
        doubts = []
        for field in [NORMAL] * ("vol" in given) + given:
            try:
                value, doubt = self._add(name, field, cells, when, pair)
            except InputError as error:
                if field == "correlation":
                    self.correlations[pair] = self.fault(where, error)
                elif field not in faults:
                    faults[field] = self.fault(where, error, field, NORMAL not in faults)
                continue
            doubts += [f"{where}: {doubt}"] if doubt else []
            if field in ("spot", "future"):
                roll, code = day if field == "future" else None, as_text(cells.get("contract", ""))
                self.contracts.listed.setdefault((name, roll), Listed(named, code, roll, value))
        self.warnings += doubts

    def _add(
        self,
        name: str,
        field: str,
        cells: dict[str, Cell],
        when: float | None,
        pair: frozenset[str],
    ) -> tuple[float, str]:
        """One cell's value, and any doubt about it."""
        source, column = self._source, "vol" if field == NORMAL else field
        cell, percent = cells[column], in_percent(source.heading(column))
        point = smile_point(source, cells) if column in VOLS and name in self._smiled else None
        if field in VOLS and name not in self._smiled:
            for own in (own for own in ("strike", "delta") if not is_gap(cells.get(own, ""))):
                self.warnings.append(f"{self.names[name]} has no smile, so {own} is not used.")
        if field != NORMAL:
            value = source.locale.number(field, cell, percent)
        elif point:
            raise InputError("a normal model needs one vol for every strike, and not a smile.")
        else:
            value = source.locale.normal_vol(cell, percent)
        earlier: float | Fault
        if field != "correlation":
            nodes, quotes = self.nodes.setdefault(name, {}).setdefault(field, {}), self.quotes[name]
            if point:
                earlier = quotes.add(field, when, point, value)
            else:
                earlier = nodes.setdefault(None if field in _UNDATED else when, value)
                quotes.marked |= field in VOLS and (percent or not is_unmarked(cell))
        elif len(pair - {""}) == 2:
            earlier = self.correlations.setdefault(pair, value)
        else:
            raise InputError("a correlation needs two names, in underlying and with.")
        if earlier != value and not isinstance(earlier, Fault):
            raise InputError(f"{field} is {value:g}, but was {earlier:g} above. Remove one.")
        return value, odd_value(field, value, percent) if is_unmarked(cell) else ""


def _with_smiles(
    rows: Iterable[dict[str, Cell]], when: Callable[[dict[str, Cell]], object]
) -> set[str]:
    """Those with several vols for some date. Beside one vol, a strike may be only a label."""
    counts = collections.Counter(
        (name_key(cells["underlying"]), field, when(cells))
        for cells in rows
        for field in VOLS
        for _ in range(bool(as_text(cells.get(field, ""))) + has_spreads(cells))
    )
    return {name for (name, *_), count in counts.items() if count > 1}


def _holds_nothing(row: Sequence[Cell], cells: dict[str, Cell], header: Sequence[str]) -> bool:
    """A total, a footer, or the header again. `Total` with a vol is an oil company."""
    if repeats_header(row, header):
        return True
    if not any(is_number(cell) for cell in cells.values()):
        return is_note(row) or is_summary(row)
    return not as_text(cells["underlying"]) and is_summary(list(cells.values()))
