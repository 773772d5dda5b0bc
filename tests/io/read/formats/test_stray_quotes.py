"""A quotation mark is text where only that makes a regular table."""

import csv
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st


def lines_with(notes, separator, column):
    rows = [["x", "y", "Zn"], *([str(i), str(i % 3), f"{i}.5"] for i in range(len(notes)))]
    for row, note in zip(rows, ["note", *notes], strict=True):
        row.insert(column, note)
    return rows, "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.usefixtures("either_text")
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("column", [0, 2, 3])
@pytest.mark.parametrize(
    "notes", [["clay", '"', '"', "sand"], ["clay", '"', "a"], ['"Old mill', "a", 'pipe 6"']]
)
def test_marks_that_enclose_no_cell(read_text, separator, column, notes):
    points, warned = read_text(lines_with(notes, separator, column)[1])
    assert points["note"].tolist() == notes
    assert points["Zn"].tolist() == [i + 0.5 for i in range(len(notes))]
    assert not warned


def test_ditto_marks_side_by_side_and_beside_real_quotations(read_text):
    text = 'x,y,soil,use\n1,2,"clay, wet",farm\n3,4,","\n5,6,","wood, old"\n7,8,a,"b\nc"\n'
    points, _ = read_text(text)
    assert points["soil"].tolist() == ["clay, wet", '"', '"', "a"]
    assert points["use"].tolist() == ["farm", '"', "wood, old", "b\nc"]


@given(st.lists(st.text('ab ,"', max_size=6), max_size=6), st.integers(0, 3))
@example(['"', '" a'], 0)
@example(["", '"', '" a'], 0)
def test_an_unquoted_download_is_read_as_written(read_text, notes, column):
    notes = ["pond", '"The" lake', *(note.strip() for note in notes)]
    points, _ = read_text(lines_with(notes, "\t", column)[1])
    assert points["note"].fillna("").tolist() == notes


@given(
    st.lists(st.text('ab,\t"\n', max_size=8), max_size=6), st.integers(0, 3), st.sampled_from(",\t")
)
def test_proper_quotations_are_left_alone(read_text, notes, column, separator):
    notes = ["pond", *(note.strip() for note in notes)]
    rows, _ = lines_with(notes, separator, column)
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    assert read_text(text.getvalue())[0]["note"].fillna("").tolist() == notes
