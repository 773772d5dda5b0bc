"""What `help()` shows of everything public is complete, short and true."""

import ast
import doctest
import inspect
import re
import typing
from pathlib import Path

import pytest

import geokrige as gk
from geokrige.plottable import Plottable
from geokrige.sklearn import KrigingRegressor

SECTION_TITLE = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)
# An entry of a section is a line that is not indented, over a description that is.
ENTRY = re.compile(r"^(\S.*)\n {4}\S", re.MULTILINE)
LONG_PATH = re.compile(r"\w+(?:\.[A-Za-z_]\w*){2,}")
# Their results' libraries are slow to import, so that waits for the call.
RESULT_IS_IMPORTED_LATE = ("explore", "Plottable.plot")


def is_ours(member):
    return getattr(member, "__module__", "").partition(".")[0] == "geokrige"


def descendants(base):
    return {base}.union(*map(descendants, base.__subclasses__()))


EXPORTS = [
    getattr(module, name) for module in (gk, gk.plot, gk.datasets) for name in module.__all__
]
#: Users get these from the package, and never call their constructors.
RESULTS = {gk.GeokrigeWarning, *filter(is_ours, descendants(Plottable))} - {Plottable}
CLASSES = {KrigingRegressor, *filter(inspect.isclass, EXPORTS), *RESULTS}
MEMBERS = [
    member for owner in CLASSES for name, member in inspect.getmembers(owner) if name[0] != "_"
]
FUNCTIONS = {
    member for member in EXPORTS + MEMBERS if inspect.isfunction(member) and is_ours(member)
}
CALLABLES = FUNCTIONS | CLASSES - RESULTS - {gk.GeokrigeError}


def name_of(public):
    if public.__module__.startswith("geokrige.plot."):
        return f"plot.{public.__name__}"
    return public.__qualname__


def for_each(publics):
    return pytest.mark.parametrize("public", sorted(publics, key=name_of), ids=name_of)


def section(public, title):
    """The text of a numpydoc section of an object's own docstring, or "" if there is none."""
    _, *titles_and_texts = SECTION_TITLE.split(inspect.cleandoc(public.__doc__))
    texts = dict(zip(titles_and_texts[::2], titles_and_texts[1::2], strict=True))
    return texts.get(title, "")


def described(public, title):
    """The names that a section describes. One entry may have several, as in "x, y : str"."""
    entries = ENTRY.findall(section(public, title))
    return [name.lstrip("*") for entry in entries for name in entry.split(" : ")[0].split(", ")]


def test_the_search_finds_every_kind_of_public_thing():
    assert {
        "interpolate",
        "meuse",
        "plot.layer",
        "Spherical",
        "Method.fit",
        "Plottable.plot",
        "Variogram.from_json",
        "EmpiricalVariogram.fit",
        "NearestNeighborModel.thiessen_polygons",
        "KrigingRegressor.predict",
    } <= set(map(name_of, CALLABLES))


@for_each(CALLABLES)
def test_every_parameter_is_described_and_no_other(public):
    parameters = set(inspect.signature(public).parameters) - {"self"}
    assert sorted(described(public, "Parameters")) == sorted(parameters)


@for_each(FUNCTIONS)
def test_what_is_returned_is_described(public):
    returns_something = inspect.signature(public).return_annotation not in (None, "None")
    assert bool(described(public, "Returns")) == returns_something


@for_each(RESULTS)
def test_the_fields_of_results_are_described(public):
    fields = {name for name in inspect.get_annotations(public) if name[0] != "_"}
    assert fields <= set(described(public, "Attributes"))


@for_each(CLASSES)
def test_classes_and_their_properties_say_what_they_are(public):
    assert public.__doc__
    for name, member in inspect.getmembers(public):
        if name[0] != "_" and isinstance(member, property):
            assert inspect.getdoc(member), name


@for_each(CALLABLES)
def test_there_is_an_example(public):
    assert ">>> " in section(public, "Examples")


@for_each(CALLABLES | RESULTS)
def test_signatures_have_short_type_names(public):
    long_paths = LONG_PATH.findall(str(inspect.signature(public)))
    assert not long_paths, "Start its module with: from __future__ import annotations"


@for_each(
    public for public in CALLABLES | RESULTS if name_of(public) not in RESULT_IS_IMPORTED_LATE
)
def test_type_hints_can_be_evaluated(public):
    typing.get_type_hints(public)


def docstrings_with_examples():
    """Those of the whole package, public or not. They are read from the source, as editors do."""
    for path in sorted(Path(gk.__file__).parent.rglob("*.py")):
        source = path.read_text("utf-8")
        if ">>> " not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if not isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                continue
            text = ast.get_docstring(node) or ""
            if ">>> " in text:
                yield pytest.param(text, id=f"{path.stem}-{getattr(node, 'name', 'module')}")


@pytest.mark.parametrize("text", list(docstrings_with_examples()))
@pytest.mark.slow
def test_examples_print_what_they_show_and_leave_no_files(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With no globals, an example must import what it uses, as a reader's copy must.
    docstring = doctest.DocTestParser().get_doctest(text, {}, "the docstring", None, 0)
    complaints = []
    result = doctest.DocTestRunner(verbose=False).run(docstring, out=complaints.append)
    assert not result.failed, "".join(complaints)
    assert not any(example.options.get(doctest.SKIP) for example in docstring.examples)
    assert not list(tmp_path.iterdir())
