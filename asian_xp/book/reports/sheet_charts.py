"""A chart of Excel's own, on a sheet with the numbers that it draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..files.tables import as_values
from ..files.xlsx_writer import Formatted, Row, Workbook, add_sheet
from .report import Chart, numeric, printable
from .rounding import approximate, rounding

_COLOURS = ("2A6FB0", "D9822B", "3B8F5A", "B8404A", "7A5CA8", "6B7280", "1F9AA6")


def add_chart(workbook: Workbook, name: str, chart: Chart) -> None:
    from openpyxl.chart import BarChart, Reference, ScatterChart, Series
    from openpyxl.utils import get_column_letter

    labels: Sequence[object] = as_values(chart.labels)
    if lines := bool(x := numeric({chart.x: chart.labels})):
        labels = list(map(Formatted, labels, rounding(chart.x, x).codes()))
    cells = list(map(Formatted, as_values(chart.values()), approximate(chart.values()).codes()))
    rows = [Row([label, *cells[row :: len(labels)]]) for row, label in enumerate(labels)]
    sheet = add_sheet(workbook, name, [chart.x, *chart.series], rows)

    drawn, last = ScatterChart("lineMarker") if lines else BarChart(), len(rows) + 1
    across = Reference(sheet, 1, 2, 1, last)
    for place in range(len(chart.series)):
        values = Reference(sheet, place + 2, 1, place + 2, last)
        series = Series(values, across if lines else None, title_from_data=True)
        _paint(series, _COLOURS[place % len(_COLOURS)], lines)
        drawn.series.append(series)
    if lines:
        drawn.x_axis.number_format = rounding(chart.x, x).codes()[0]
    else:
        drawn.set_categories(across)
    _label(drawn, chart)
    sheet.add_chart(drawn, f"{get_column_letter(len(chart.series) + 3)}2")


def _paint(series: Any, colour: str, lines: bool) -> None:
    series.graphicalProperties.line.solidFill = colour
    if lines:
        series.smooth, series.graphicalProperties.line.width = False, 22_000
        series.marker.symbol, series.marker.size = "circle", 6
        series.marker.graphicalProperties.solidFill = colour
        series.marker.graphicalProperties.line.solidFill = colour
    else:  # Excel would leave the bars below zero white
        series.graphicalProperties.solidFill, series.invertIfNegative = colour, False


def _label(drawn: Any, chart: Chart) -> None:
    from openpyxl.chart.shapes import GraphicalProperties
    from openpyxl.drawing.line import LineProperties

    drawn.title, drawn.width, drawn.height = printable(chart.title), 22, 12
    drawn.title.overlay, drawn.varyColors, drawn.roundedCorners = False, False, False
    for axis, title in ((drawn.x_axis, chart.x), (drawn.y_axis, chart.y)):
        # Otherwise Excel hides the axes, and prints their labels over the data.
        axis.title, axis.delete, axis.tickLblPos = title.replace("_", " "), False, "low"
        axis.title.overlay = False
    drawn.x_axis.axPos, drawn.x_axis.majorGridlines = "b", None
    drawn.y_axis.majorGridlines.spPr = GraphicalProperties(ln=LineProperties(solidFill="DDDDDD"))
    drawn.y_axis.number_format = "#,##0" if np.nanmax(abs(chart.values())) >= 100 else "General"
    if len(chart.series) > 1:
        drawn.legend.position, drawn.legend.overlay = "b", False
    else:
        drawn.legend = None
