"""What a calibration gives: a table of its fits, and a market file that holds their models."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ..files.sources import Source
from ..files.tables import Column, in_memory
from ..market.models import own_columns
from ..notation.cells import Cell, Floats, Locale, Percent, as_text, bare, name_key
from ..notation.models import MODELS, PARAMETERS, model_named
from ..notation.units import PERCENT_ABOVE, in_percent
from ..valuation.fitting import Fit
from .own_cells import converters
from .report import Report


def fit_table(fits: Sequence[Fit], model: str) -> dict[str, Column]:
    table: dict[str, Column] = {"underlying": [fit.underlying for fit in fits]}
    table["quotes"] = np.array([fit.lines.size for fit in fits])
    table["converged"] = ["yes" if fit.status == "ok" else "no" for fit in fits]
    for name in MODELS[model].parameters:
        table[name] = np.array([f.model.parameters[name] if f.model else math.nan for f in fits])
    for prefix, misses in ("", [f.misses for f in fits]), ("vol_", [f.vol_misses for f in fits]):
        table[f"rms_{prefix}residual"], table[f"worst_{prefix}residual"] = np.reshape(
            list(map(_sizes, misses)), (-1, 2)
        ).T
    worst = [str(f.lines[abs(f.misses).argmax()]) if f.model else "" for f in fits]
    return table | {"worst_line": worst, "status": [f.status for f in fits]}


def _sizes(misses: Floats) -> tuple[float, float]:
    if not (known := misses[~np.isnan(misses)]).size:
        return math.nan, math.nan
    return math.sqrt(np.mean(known**2)), float(known[abs(known).argmax()])


def fitted_market(given: Source | None, fits: Sequence[Fit], typed: bool) -> Report:
    """The given file's rows, less the models that were fitted, and then a row for each fit.

    With `typed`, numbers are not text.
    """
    headings, places = (list(given.headings), dict(given.places)) if given else ([], {})
    locale = given.locale if given else Locale(".")
    fitted = {name_key(fit.underlying): (fit, fit.model) for fit in fits if fit.model}
    rows = _kept_rows(given, set(fitted)) if given else []
    for fit, model in fitted.values():
        optional = MODELS[model.name].optional
        values = {n: v for n, v in model.parameters.items() if v or n not in optional or given}
        cells: dict[str, Cell] = {"underlying": fit.underlying, **fit.market, "model": model.name}
        row = {}
        for name, cell in (cells | values).items():
            place = _place(name, headings, places)
            row[place] = _text(cell, locale, _as_percent(name, cell, headings[place]))
        rows.append(row)
    columns = [[row.get(place, "") for row in rows] for place in range(len(headings))]
    if not typed:
        return Report("market", headings, [columns])
    table = in_memory(headings, columns, range(len(rows)))._replace(delimiter=",")
    samples: list[list[Cell]] = [[cell for cell in column if cell] for column in columns]
    each = converters(Source(table, headings, samples, locale, places, len(rows), len(headings)))
    return Report("market", headings, [[[*map(f, c)] for f, c in zip(each, columns, strict=True)]])


def _kept_rows(given: Source, fitted: set[str]) -> list[dict[int, str]]:
    """Each row's cells that are not blank, by their place."""
    rows, places = [], given.places
    for where, row, overlong in given.records():
        if overlong:
            raise InputError(f"the market file cannot be copied. {where}: {overlong}")
        cells = {name: row[place] for name, place in places.items()}
        own = {p: _text(cell, given.locale) for p, cell in enumerate(row) if as_text(cell)}
        if name_key(cells["underlying"]) in fitted:
            old = [places[name] for name in (*own_columns(cells), *PARAMETERS) if name in places]
            old = old if model_named(cells.get("model", "")) else []
            old += [p for p, heading in enumerate(given.headings) if bare(heading) == "model"]
            own = {place: cell for place, cell in own.items() if place not in old}
        if own.keys() - {places["underlying"]}:
            rows.append(own)
    return rows


def _place(name: str, headings: list[str], places: dict[str, int]) -> int:
    """Of the column `name`, which is added if the file lacks it."""
    if name in ("sigma", "vol") and "vol" in places and bare(headings[places["vol"]]) != "vol":
        # A column headed `sigma` is otherwise a rival to it.
        headings[places["vol"]] = "vol" + " (%)" * in_percent(headings[places["vol"]])
    if name not in places:
        keys = list(map(bare, headings))
        headings += [name] * (bare(name) not in keys)
        places[name] = [*keys, bare(name)].index(bare(name))
    return places[name]


def _as_percent(name: str, cell: Cell, heading: str) -> bool:
    """Whether the bare number would be misread, or be refused as a likely percentage."""
    limit = PERCENT_ABOVE.get(name, math.inf)
    return isinstance(cell, float) and (in_percent(heading) or abs(cell) > limit)


def _text(cell: Cell, locale: Locale, percent: bool = False) -> str:
    """A number gets the file's own decimal mark."""
    if isinstance(cell, str):
        return cell
    text = f"{100 * cell:.15g}%" if percent or isinstance(cell, Percent) else as_text(cell)
    return text if locale.plain else text.replace(".", ",")
