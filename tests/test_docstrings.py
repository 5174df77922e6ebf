"""Every public name has a docstring that describes its arguments, with an example that runs."""

import doctest
import enum
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import asian_xp as ax

ROOT = Path(__file__).parents[1]
ENTRY = re.compile(r"^([\w*, ]+) : \S.*\n +\S", re.MULTILINE)
"""`name : kind`, or `name, name : kind`, above an indented description."""


def public_objects():
    for module in (ax, ax.classic):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield name, value
    yield "Discrete.evenly", ax.Discrete.evenly
    yield "VolSurface.by_delta", ax.VolSurface.by_delta
    yield "LocalVol.from_implied", ax.LocalVol.from_implied


PUBLIC = dict(public_objects())
every_public_name = pytest.mark.parametrize("name", PUBLIC)


def docstring(value):
    """Its own docstring: `inspect.getdoc` would fall back on that of a base class."""
    return inspect.cleandoc(value.__doc__ or "")


def section(value, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)"
    found = re.search(pattern, docstring(value), re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def arguments(value):
    """The names of its arguments, fields or members."""
    if isinstance(value, enum.EnumType):
        return list(value.__members__)
    if inspect.isclass(value) and issubclass(value, BaseException):
        return []
    return list(inspect.signature(value).parameters)


def run(examples):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(examples, out=report.append).failed, "".join(report)


@every_public_name
def test_examples_print_what_they_say(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    text, namespace = docstring(PUBLIC[name]), {"ax": ax, "np": np}
    assert ">>> " in section(PUBLIC[name], "Examples"), f"{name} has no example"
    run(doctest.DocTestParser().get_doctest(text, namespace, name, None, None))


@every_public_name
def test_every_argument_is_described_and_no_other(name):
    value = PUBLIC[name]

    def described(title):
        lists = ENTRY.findall(section(value, title))
        return {word.strip(" *") for names in lists for word in names.split(",")}

    expected = set(arguments(value))
    if any(word.startswith("**") for word in ENTRY.findall(section(value, "Parameters"))):
        expected |= described("Parameters")  # the keywords that it collects may be listed too
    assert (described("Parameters") or described("Attributes")) == expected


@every_public_name
def test_arguments_that_share_an_entry_share_their_default(name):
    """The API page shows the default of the first beside every one of them."""
    for names in ENTRY.findall(section(PUBLIC[name], "Parameters")):
        known = inspect.signature(PUBLIC[name]).parameters
        assert len({repr(known[n].default) for n in names.split(", ") if n in known}) <= 1, names


@every_public_name
def test_a_docstring_opens_with_a_summary_and_says_what_is_returned(name):
    value = PUBLIC[name]
    assert re.match(r".+\.\n\n", docstring(value)), "the summary must be one whole line"
    assert inspect.isclass(value) or section(value, "Returns")


def test_examples_of_other_names_print_what_they_say():
    done = [value.__doc__ for value in PUBLIC.values()]
    for path in sorted((ROOT / "asian_xp").rglob("*.py")):
        if ">>> " not in path.read_text("utf-8"):
            continue
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
        for examples in doctest.DocTestFinder().find(module, extraglobs={"ax": ax, "np": np}):
            if examples.docstring not in done:
                run(examples)
