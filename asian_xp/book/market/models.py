"""Read the rows of a market file that name a model, such as Heston's, and give its parameters."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from asian_xp_backends import Array

from ..._batches import as_batch, validate
from ...contracts import FixedStrikeAsian
from ...errors import InputError
from ...models import VARIANCES, Heston, Levy
from ..files.sources import Source
from ..notation.cells import Cell, Locale, as_text, bare, is_gap, is_unmarked, quote
from ..notation.models import MODELS, PARAMETERS, model_like, model_named
from ..notation.units import PERCENT_ABOVE, in_percent
from ..notation.vocabulary import NORMAL_MODELS
from .doubts import odd_value


class StatedModel(NamedTuple):
    """A model without its spot and its rates."""

    name: str
    parameters: dict[str, float]
    """By column."""

    def on(self, spot: Array, rate: Array, dividend: Array) -> Heston | Levy:
        family, values = MODELS[self.name], self.parameters
        jumps = family.law and family.law(**{n: values[n] for n in family.jump_parameters})
        own: dict[str, Array] = {n: values[n] for n in family.model._ranges} | {"jumps": jumps}
        return family.model(spot=spot, rate=rate, dividend=dividend, **own)

    def checked(self) -> "StatedModel":
        for name in VARIANCES:
            if (value := self.parameters.get(name, 0.0)) > PERCENT_ABOVE["vol"] ** 2:
                raise InputError(f"{as_vol(name, value)} For a vol of 20%, write 0.04.")
        try:
            option = FixedStrikeAsian(strike=1.0, expiry=1.0)
            validate(as_batch(option, self.on(1.0, 0.0, 0.0), "numpy"))
        except InputError as error:
            raise InputError(str(error).removeprefix("jumps.")) from error
        return self


def as_vol(name: str, variance: float) -> str:
    return f"{name} is {variance:g}, which is a vol of {math.sqrt(variance):.0%}."


def parameter(locale: Locale, name: str, cell: Cell, percent: bool = False) -> float:
    if name in VARIANCES and not is_unmarked(cell):
        raise InputError(
            f"{name} is a percentage, but must be a vol's square. For a vol of 20%, write 0.04."
        )
    return locale.number(name, cell, percent)


class ModelRow(NamedTuple):
    where: str
    model: str
    """A key of `MODELS`, or else one of the names of a model with no parameters."""
    cells: dict[str, Cell]
    fault: str


def own_columns(cells: dict[str, Cell]) -> list[str]:
    """The columns that belong to the row's model, if it names one."""
    if not (model := model_named(cells.get("model", ""))):
        return []
    paired = not is_gap(cells.get("with", ""))
    own = (n for n in MODELS[model].parameters if not (paired and n == "correlation"))
    return [name for name in own if name in cells]


def take_model(
    where: str, cells: dict[str, Cell], fault: str, warnings: list[str]
) -> ModelRow | None:
    """Move a model's parameters out of the row, so that they are not read as a smile."""
    cell, own = cells.get("model", ""), {name: cells[name] for name in own_columns(cells)}
    cells |= dict.fromkeys(own, "")
    model, plain = model_named(cell), NORMAL_MODELS.get(bare(as_text(cell))) is False
    spare = [name for name in PARAMETERS if not is_gap(cells.get(name, ""))]
    if not (model or plain or is_gap(cell)):
        given, known = quote(as_text(cell)), ", ".join(MODELS)
        if (like := model_like(cell)) and {*spare} & {*MODELS[like].parameters}:
            cells |= dict.fromkeys(own_columns(cells | {"model": like}), "")
            return ModelRow(where, like, {}, f"model is {given}, but must be one of {known}.")
        warnings.append(f"model is not used where it is {given}, and not one of {known}.")
    elif model == "heston" and {*spare} & {*MODELS["bates"].jump_parameters}:
        fault = fault or "model is heston, which has no jumps. For those, write bates."
    elif spare:
        lacking = f"{model} has no such parameter" if model else "the row names no model"
        warnings += [f"{name} is not used where {lacking}." for name in spare]
    if model or (plain and not is_gap(cell)):
        return ModelRow(where, model or as_text(cell), own, fault)
    return None


def stated_model(
    source: Source, rows: list[ModelRow], has_vol: bool, warnings: list[str]
) -> StatedModel | None:
    """From one underlying's rows. With `has_vol`, it has vols in other rows too."""
    if not (name := next((row.model for row in rows if row.model in MODELS), "")):
        return None
    family, values = MODELS[name], dict[str, float]()
    for where, model, cells, fault in rows:
        try:
            if model != name or fault:
                two = f"model is {model}, but another row has {name}. Remove one."
                raise InputError(fault or two)
            warnings += [f"{where}: {doubt}" for doubt in _read(source, cells, values)]
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    try:
        # A vol in another row could be meant as the model's, or be an implied one.
        values = dict.fromkeys(() if has_vol else family.optional, 0.0) | values
        if missing := [own for own in family.parameters if own not in values]:
            advice = " vol is that of the moves between jumps, and may be 0." * ("vol" in missing)
            advice += " Leave with blank beside its correlation." * (
                "correlation" in missing and "with" in source.places
            )
            raise InputError(
                f"model is {name}, which needs {', '.join(missing)} in this row.{advice}"
            )
        return StatedModel(name, {own: values[own] for own in family.parameters}).checked()
    except InputError as error:
        raise InputError(f"{rows[0].where}: {error}") from error


def _read(source: Source, cells: dict[str, Cell], values: dict[str, float]) -> Iterator[str]:
    """Add one row's parameters to `values`, and give any doubts about them."""
    for name, cell in cells.items():
        if is_gap(cell):
            continue
        percent = in_percent(source.heading(name))
        value = parameter(source.locale, name, cell, percent)
        if (earlier := values.setdefault(name, value)) != value:
            raise InputError(f"{name} is {value:g}, but was {earlier:g} above. Remove one.")
        if name in VARIANCES and value > 1:
            yield f"{as_vol(name, value)} If it is a percentage, write it as a decimal."
        elif is_unmarked(cell) and (doubt := odd_value(name, value, percent)):
            yield doubt
