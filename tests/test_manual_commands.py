"""The manual's `asian-xp` examples print, on a terminal, what their pages show."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from asian_xp import cli

ROOT = Path(__file__).parents[1]
SAVED_FILE = re.compile(r"as `(\S+)`:\n\n```csv\n(.*?)```", re.DOTALL)
EXAMPLE = re.compile(r"```console\n\$ asian-xp (.*?)\n(.*?)```", re.DOTALL)


def words(text, number):
    """The words of each line. An error's second digit may vary by machine, and no other may."""

    def read(word):
        if re.fullmatch(r"\d\.\de-\d\d", word):  # an error, shown to two digits
            return number(float(word), rel=0.1)
        return word

    return [list(map(read, line.split())) for line in text.splitlines()]


@pytest.mark.parametrize("page", ["books", "desk", "files", "histories", "calendars"])
def test_commands_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8").replace("\\\n", "")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, content in SAVED_FILE.findall(text):
        (tmp_path / name).write_text(content, "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setenv("COLUMNS", "100")

    examples = EXAMPLE.findall(text)
    assert len(examples) == text.count("$ asian-xp") > 0
    for line, shown in examples:
        assert cli.main(shlex.split(line)) == 0
        printed = "".join(capsys.readouterr())
        assert words(printed, lambda value, rel: value) == words(shown, pytest.approx)
