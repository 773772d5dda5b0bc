"""A warning is a record, and its remedy can be followed from wherever it is read."""

import ast
import copy
import inspect
import json
import pickle
import re
import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from click.testing import CliRunner

import geokrige as gk
import support
from geokrige.cli import main
from geokrige.cli.terminal import long_flag
from geokrige.options import of_steps
from geokrige.options.of_methods import options_of_any_method
from geokrige.warning_records import TEXT_ONLY, WarningRecord, stored_warnings, warnings_from
from geokrige.wording import CLIENT, JOB, KRIGING, PYTHON, Interface, aside, option, worded

PACKAGE = Path(gk.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if "qgis_plugin" not in path.parts
}
COMMAND = main.commands["map"].interface()
QGIS = Interface("qgis", {"outliers": '"Outliers"'})
#: What only a Python programmer, or only a shell's user, could act on.
OF_PYTHON = re.compile(r"(?<![\w#+-])[a-z_]+=|\bgk\.|\bpandas\.|\.[a-z_]+\(|\bread_points\b")
OF_COMMANDS = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def calls(*names):
    for file, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in names:
                yield file, node


def texts(node):
    """The literal pieces of an expression, without those that are worded for one interface."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Call) and ast.unparse(node.func) in ("worded", "re.compile")):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def worded_for(*interfaces):
    """The nodes of all the advice that is worded for these interfaces."""
    wordings = (wording for _, call in calls("worded") for wording in call.keywords)
    return {node for wording in wordings if wording.arg in interfaces for node in ast.walk(wording)}


def test_every_code_is_in_the_manual():
    in_source = {
        text
        for _, call in calls("warn", "WarningRecord", "Incident")
        for text in texts(call.args[0] if call.args else call.func)
        if re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)+", text)
    }
    manual = (support.ROOT / "docs" / "reference" / "warnings.md").read_text("utf-8")
    documented = re.findall(r"(?m)^\| `([a-z0-9-]+)` \|", manual)
    assert sorted(documented) == sorted(in_source | {TEXT_ONLY})


def test_no_warning_is_worded_for_one_interface_alone():
    for file, call in calls("warn", "WarningRecord", "Incident"):
        for text in texts(call):
            assert not OF_PYTHON.search(text), (file, text)
            assert not OF_COMMANDS.search(text), (file, text)


def test_advice_for_commands_and_qgis_is_in_their_terms():
    flags = {flag for command in main.commands.values() for p in command.params for flag in p.opts}
    for file, call in calls("worded"):
        wordings = {each.arg: " ".join(texts(each.value)) for each in call.keywords}
        for_qgis = wordings.get("qgis", wordings["command"])
        assert set(OF_COMMANDS.findall(wordings["command"])) <= flags, file
        assert not re.search(r"\bgk\.|\bpandas\b|\.[a-z_]+\(", wordings["command"]), file
        assert not OF_PYTHON.search(for_qgis), (file, for_qgis)
        assert not OF_COMMANDS.search(for_qgis), (file, for_qgis)


def test_every_option_that_is_advised_can_be_given():
    """Each is a keyword in Python and a flag. The plugin makes a parameter of every flag."""
    public = [getattr(gk, name) for name in gk.__all__]
    public += [member for _, member in inspect.getmembers(gk.Model, inspect.isfunction)]
    keywords = {*options_of_any_method(), *of_steps.GEOMETRY} | {
        keyword
        for function in filter(inspect.isfunction, public)
        for keyword in inspect.signature(function).parameters
    }
    parameters = [p for command in main.commands.values() for p in command.params]
    flags = {p.name for p in parameters} | {long_flag(p).removeprefix("--") for p in parameters}
    for_jobs = worded_for("job")
    not_for_python = worded_for("command", "job", "qgis")
    for file, call in calls("option"):
        if isinstance(call.args[0], ast.Constant) and not file.startswith("plot/"):  # Python only
            assert call.args[0].value in flags or call in for_jobs, file
            if call not in not_for_python and not file.startswith("cli/"):
                assert call.args[0].value in keywords, file


def test_every_label_that_advice_quotes_is_in_the_qgis_dialog():
    labelling = [*PACKAGE.glob("qgis_plugin/*.py"), *PACKAGE.glob("options/*.py")]
    labels = {text for path in labelling for text in texts(ast.parse(path.read_text("utf-8")))}
    labels.add("Swap X and Y coordinates")  # one of QGIS's own algorithms
    quoted = [
        (file, label)
        for file, call in calls("worded")
        for wording in call.keywords
        if wording.arg == "qgis"
        for label in re.findall(r'"([A-Z][a-z]+ [^"]+)"', " ".join(texts(wording.value)))
    ]
    assert quoted
    for file, label in quoted:
        assert any(known.startswith(label) for known in labels), (file, label)


@pytest.mark.parametrize(
    ("message", "spellings"),
    [
        (
            "Use " + option("outliers", "drop") + ".",
            [
                'Use outliers="drop".',
                'Use --outliers "drop".',
                'Use outliers = "drop".',
                'Use "Outliers" = "drop".',
            ],
        ),
        (
            option("anisotropy", False),
            ["anisotropy=False", "--no-anisotropy", "anisotropy = false", '"Anisotropy" = false'],
        ),
        (
            option("nodata", [-9, -99.5]),
            [
                "nodata=[-9, -99.5]",
                "--nodata -9 --nodata -99.5",
                "nodata = [-9, -99.5]",
                '"Nodata" = -9 -99.5',
            ],
        ),
        (option("thresholds"), ["thresholds=", "--threshold", '"thresholds"', '"Thresholds"']),
        (KRIGING, ["gk.Kriging", "--method kriging", *['the method "kriging"'] * 2]),
        (worded(python="a", command="b " + option("z")), ["a", "b --z", 'b "z"', 'b "Z"']),
    ],
)
def test_each_interface_has_its_own_spelling(message, spellings):
    assert message == spellings[0]
    assert [message.spelled(each) for each in (PYTHON, COMMAND, JOB, QGIS)] == spellings


def test_a_record_survives_pickling_copying_and_json():
    finding = 'It has "crs={x}"' + aside(option("nodata", -9)) + "."
    record = WarningRecord(
        "odd-text", finding, "Use " + KRIGING, rows=[3, "W7"], columns=["As"], seriousness="note"
    )
    as_json = json.dumps(stored_warnings([record], with_rows=True))
    (from_json,) = warnings_from(json.loads(as_json))
    for other in pickle.loads(pickle.dumps(record)), copy.deepcopy(record), from_json:
        assert other == 'It has "crs={x}" (nodata=-9). Use gk.Kriging'
        assert other.spelled(COMMAND) == 'It has "crs={x}" (--nodata -9). Use --method kriging'
        assert other.finding.spelled(CLIENT) == 'It has "crs={x}".'
        assert (other.code, other.seriousness) == ("odd-text", "note")
        assert (other.rows, other.columns) == ((3, "W7"), ("As",))


def test_a_warning_has_its_facts_as_data_also_in_a_saved_model(meuse, tmp_path):
    points = pd.concat([meuse, meuse.iloc[[4, 9]]], ignore_index=True)
    with pytest.warns(gk.GeokrigeWarning) as caught:
        model = gk.InverseDistance().fit(points, "zinc")
    (warning,) = (each.message for each in caught)
    assert json.loads(json.dumps(model.warnings)) == [str(warning)]
    for record in warning, *model.warnings, *gk.load(model.save(tmp_path / "a.gkm")).warnings:
        assert (record.code, record.seriousness) == ("repeated-locations", "note")
        assert record.rows == (155, 156)


def test_a_bare_text_is_a_warning_too():
    assert gk.GeokrigeWarning("Mind the gap.").code == TEXT_ONLY
    assert warnings_from({"warnings": ["Mind the gap."]})[0].finding == "Mind the gap."


def test_the_readers_records_survive_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame({"lon": [5.0, 5.1, 5.2], "lat": [52, 52.2, 52.1], "As": ["<1", 2, 3]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        points = gk.read_points(table)
    points.to_parquet(tmp_path / "a.parquet")
    again = gpd.read_parquet(tmp_path / "a.parquet")
    if not again.attrs:
        pytest.skip("This GeoPandas keeps no attrs")
    codes = {record.code for record in gk.NearestNeighbor().fit(again, "As").warnings}
    assert codes == {each.message.code for each in caught}


def test_a_second_file_is_described_by_its_own_flags(zinc_model, tmp_path):
    (tmp_path / "at.csv").write_text("lon,lat\n5.74,50.97\n")
    model = zinc_model.save(tmp_path / "zinc.gkm")
    arguments = ["predict", model, tmp_path / "at.csv", "-o", tmp_path / "out.csv"]
    result = CliRunner().invoke(main, [*map(str, arguments), "--json"])
    assert "Give --at-crs to confirm" in result.stderr
    assert json.loads(result.stdout)["warning_records"][0]["code"] == "wgs84-assumed"
