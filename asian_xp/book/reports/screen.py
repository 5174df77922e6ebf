"""Put text and tables on a terminal. Nothing that is given is read as markup or as an escape."""

import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .report import printable


class TextColumn(NamedTuple):
    heading: str
    cells: Sequence[str]
    right: bool = False

    @property
    def width(self) -> int:
        return max(map(cell_len, [*self.heading.split("\n"), *self.cells]))


def table_width(columns: Sequence[TextColumn], gap: int = 2) -> int:
    return sum(column.width + gap for column in columns) - gap


class Screen:
    def __init__(self) -> None:
        self.width, height = shutil.get_terminal_size()
        self._console = Console(file=sys.stdout, width=self.width, height=height)
        self.unicode = not self._console.options.ascii_only
        self._used = False

    def safe(self, text: str) -> str:
        """With no control characters, and none that the terminal cannot encode."""
        encoding = self._console.encoding
        return printable(text).encode(encoding, "replace").decode(encoding)

    def space(self) -> None:
        """A blank line, unless nothing is above it."""
        if self._used:
            self._console.line()

    def say(self, text: str, style: str = "") -> None:
        self._console.width, self._used = self.width, True
        self._console.print(Text(self.safe(text), style))

    def line(self, *parts: tuple[str, str]) -> None:
        """Pieces of text, each with its style."""
        text = Text.assemble(*((self.safe(part), style) for part, style in parts))
        text.rstrip()
        self._console.print(text, soft_wrap=True)

    def table(self, columns: Sequence[TextColumn], styles: Sequence[str], gap: int = 2) -> None:
        """The cells are `safe` already, or they could not have been measured."""
        rule = "\u2500" if self.unicode else "-"
        box = Box("    \n" * 2 + f" {rule * 2} \n" + "    \n" * 5, ascii=not self.unicode)
        table = Table(box=box, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0))
        for column in columns:
            table.add_column(Text(column.heading), justify="right" if column.right else "left")
        for style, *cells in zip(styles, *map(_padded, columns), strict=True):
            table.add_row(*cells, style=style)
        # Given too little room, Rich would cut numbers short.
        self._console.width, self._used = max(self.width, table_width(columns, gap)), True
        self._console.print(table)


def _padded(column: TextColumn) -> list[Text]:
    """To justify a cell itself, Rich would strip the spaces that line up the decimal points."""
    width = column.width * column.right
    return [Text(" " * (width - cell_len(cell)) + cell, justify="left") for cell in column.cells]
