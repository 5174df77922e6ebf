"""A report as a workbook: its table, and then sheets for its totals, its charts and the run."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from ..files.csv_files import as_texts
from ..files.tables import Column, as_values
from ..files.xlsx_writer import Formatted, Row, Workbook, add_sheet, writing
from ..notation.cells import Percent
from .own_cells import converters, iso_date
from .report import Columns, Report, RunRecord, faulty, numeric, printable
from .rounding import rounding
from .sheet_charts import add_chart


def write(stream: BinaryIO, report: Report, run: RunRecord) -> None:
    with writing(stream) as workbook:
        _add_table(workbook, report)
        if report.totals:
            _add_table(workbook, Report.of("totals", report.totals()))
        for number, chart in enumerate((c for c in report.charts if not c.is_blank()), 1):
            add_chart(workbook, "chart" if number == 1 else f"chart {number}", chart)
        facts = [*run, *(("note", note) for note in report.notes)]
        rows = (Row([name, printable(v) if isinstance(v, str) else v]) for name, v in facts)
        add_sheet(workbook, "run", ["setting", "value"], rows)


def _add_table(workbook: Workbook, report: Report) -> None:
    add_sheet(workbook, report.name, report.header, _rows(report))


def _rows(report: Report) -> Iterator[Row]:
    own = converters(report.source) if report.source else []
    places = report.source.places if report.source else {}
    vol = places.get("vol") if "model" in places else None
    for chunk in report.chunks:
        results = report.results(chunk)
        given = [as_values(column) for column in chunk[: len(own)]]
        found = [_result_cells(name, results) for name in results]
        for fault, *cells in zip(faulty(results).tolist(), *given, *found, strict=True):
            for place, convert in enumerate(own):
                typed = convert(cells[place])
                # A normal model's vol with a % sign is a fault, which a bare number would hide.
                if not (fault and place == vol and isinstance(getattr(typed, "value", 0), Percent)):
                    cells[place] = typed
            yield Row(cells, fault)


def _result_cells(name: str, results: Columns) -> Iterable[object]:
    column: Column = results[name]
    if name in numeric(results):
        return map(Formatted, as_values(np.asarray(column)), rounding(name, results).codes())
    return map(iso_date, as_texts(column)) if name == "date" else as_values(column)
