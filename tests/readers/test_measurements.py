import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_halm.errors import InputError
from fem_halm.readers import measurements
from fem_halm.readers.measurements import read_measurements

NAN = np.nan
HEADER = "time (min),pressure_drop (kPa)"
SEMI = "time (min);pressure_drop (kPa)"
TABS = "time (min)\tpressure_drop (kPa)"
THREE = HEADER + ",probes.a.head (m)"
ROWS = "\n0,1.5\n2,3.25\n"
HEADINGS = [
    ("boundary.inlet.inflow_rate (L/min)", "boundary.inlet.inflow_rate", "L/min"),
    ("probes.near.head [m]", "probes.near.head", "m"),
    ('boundary."left side".pressure (kPa(g))', 'boundary."left side".pressure', "kPa(g)"),
    ("probes.obs 1.velocity.x (m/s)", "probes.obs 1.velocity.x", "m/s"),
    ("Time [s]", "Time", "s"),
    ("medium.porosity", "medium.porosity", ""),
    ("fluid.viscosity (mPa s)", "fluid.viscosity", "mPa s"),
    ("fluid.density(kg/(m3))", "fluid.density", "kg/(m3)"),
    ("pressure_drop (bar, gauge)", "pressure_drop", "bar, gauge"),
]


def is_known(name):
    return bool(re.fullmatch(r"(?i:time)|pressure_drop|(?:boundary|probes|fluid|medium)\..*", name))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("measurements") / "data.csv"

    def read(text, encoding="utf-8"):
        path.write_text(text, encoding=encoding)
        return read_measurements(path, is_known)

    return read


def assert_rows(found, rows):
    np.testing.assert_array_equal(np.transpose([column.values for column in found.columns]), rows)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        "sep=;\n" + SEMI + "\n0;1,5\n2;3,25",
        TABS + "\n0\t1,5\n2\t3,25",
        HEADER + '\n"0","1,5"\n2,"3,25"',
        "# time (min), pressure_drop (kPa)\n0 1.5\n2 3.25",
        "# time (min), pressure_drop (kPa)\n0 1,5\n2 3,25",
        "# time (min) pressure_drop (kPa)" + ROWS,
        "#\t" + TABS + "\n0\t1.5\n2\t3.25",
        "# time (min), pressure_drop (kPa)\n# time since the start\n0 1.5 # on\n# time 2\n2 3.25",
        "# time pressure_drop\n# min kPa\n0 1.5\n2 3.25",
        "Run number  time (min)  pressure_drop (kPa)\n----------------\n  1  0  1.5\n  2  2  3.25",
        "time (min)\t\tpressure_drop (kPa)\n0\t1.5\n2\t\t3.25",
        "| time (min) | pressure_drop (kPa) |\n|---|---|\n| 0 | 1.5 |\n| 2 | 3.25 |",
        ",,,\n,Bed 3,,\n,," + HEADER + "\n,,0,1.5\n,,,\n,,2,3.25",
        "," + HEADER + "\n0,0,1.5\n1,2,3.25",
        "#," + HEADER + "\n1,0,1.5\n2,2,3.25",
        '"time\n(min)","pressure_drop\n(kPa)"' + ROWS,
        "time,pressure_drop\nmin,[kPa]" + ROWS,
        HEADER + "\nmin,kPa" + ROWS,
        '"TOA5","Rig"\n"RECORD","time","pressure_drop"\n"RN","min","kPa"\n"","Smp","Avg"\n1,0,1.5\n2,2,3.25',
        "Time: 12:00\nTime zone: UTC\nStart time\nChannels 2\n" + HEADER + ROWS,
        "Time;12:00:00\nTime;UTC\nTime (s);10\nSerial;1234\n\n" + SEMI + "\n0;1,5\n2;3,25",
        "pressure_drop against time\nfluid.viscosity (cP),1.0\n" + HEADER + ROWS,
        "Note: none\n" * 300 + HEADER + ROWS,
        HEADER + ROWS + "END OF DATA\n",
        HEADER + ROWS + "\nMean,2.375\nSamples: 2\n",
        "time (min) pressure_drop (kPa)\n0 1.5\n2 3.25\n*** END OF DATA ***",
        HEADER + "\n0,1.5\n" + HEADER + "\n2,3.25",
        "time,pressure_drop\nmin,kPa\n0,1.5\ntime,pressure_drop\nmin,kPa\n2,3.25",
        f"Serial;17\nn;{SEMI}\n1;0;1,5\nEND\nSerial;18\nn;{SEMI}\n1;2;3,25\nEND",
        HEADER + "\n0,1.5,\n2,3.25,",
        HEADER + "\n0,1.5 # on, at last\n#1,7\n2,3.25,no heading",
        HEADER + ",note\n0,1.5\n2,3.25,time to stop, 5 min late",
        "time (min),core,pressure_drop (kPa)\n0,#3,1.5\n2,A 1 #4,3.25",
        "date," + HEADER + "\n2024-01-01 12:00,0,1.5\n2024-01-01 12:01,,\n2024-01-01 12:02,2,3.25",
    ],
)
def test_files_as_they_are_saved(read, text):
    found = read(text)
    assert [column[1:3] for column in found.columns] == [("time", "min"), ("pressure_drop", "kPa")]
    assert_rows(found, [[0, 1.5], [2, 3.25]])


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " ", "   "])
def test_names_and_units(read, separator):
    found = read(separator.join(heading for heading, _, _ in HEADINGS) + "\n" + separator.join("123456789"))
    assert [column[:3] for column in found.columns] == HEADINGS
    assert_rows(found, [range(1, 10)])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read("fluid.viscosity (µPa·s)\r\n18\r\n", encoding).columns[0].unit == "µPa·s"


def test_other_headings_and_lines(read):
    found = read(f'Bed 3\n,date,{HEADER},note\n0,1 May,0,1.5,"two\nlines"\n\n1,2 May,,,off\n2,3 May,2,,\n')
    assert (found.others, found.lines.tolist()) == (["date", "note"], [3, 7])


@pytest.mark.parametrize("gap", ["", " ", "NaN", "n/a", "NA", "#N/A", "#DIV/0!", "#NV", "-", "–"])
def test_gaps(read, gap):
    assert_rows(read(f"{THREE}\n{gap},1,2\n3,{gap},4\n{gap},{gap},{gap}\n"), [[NAN, 1, 2], [3, NAN, 4]])


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (THREE + "\n0,1.5\n1,,2.5\n2,3\n3", [[0, 1.5, NAN], [1, NAN, 2.5], [2, 3, NAN], [3, NAN, NAN]]),
        (THREE + "\n0,1\n1,,2", [[0, 1, NAN], [1, NAN, 2]]),
        (THREE + "\n0,1,2,\n3,4,5,", [[0, 1, 2], [3, 4, 5]]),
        (THREE + "\n0 - 2\n3 4 nan", [[0, NAN, 2], [3, 4, NAN]]),
        (HEADER + ",note\n0,10\n1,12,on", [[0, 10], [1, 12]]),
        (HEADER + "\n100 200\n300 400", [[100, 200], [300, 400]]),
        (SEMI + "\n1,5\n2,5", [[1.5, NAN], [2.5, NAN]]),
        ("pressure_drop (kPa)\n1,5\n\n2", [[1.5], [2]]),
        ("Time;UTC\nt;pressure_drop\n1;2", [[2]]),
        (SEMI + "\n0,5;1,250", [[0.5, 1.25]]),
        (SEMI + ";T\n1;1,250;20,5", [[1, 1.25]]),
        (SEMI + "\n1;1.250", [[1, 1.25]]),
        (SEMI + "\n1;1.250\n2;1.250,5", [[1, 1250], [2, 1250.5]]),
        (SEMI + "\n0,5;950\n2;1.250", [[0.5, 950], [2, 1250]]),
        (SEMI + "\n1;1 250,5\n2;1'250", [[1, 1250.5], [2, 1250]]),
        (HEADER + '\n0.5,"1,250"\n1,"1,250,000"', [[0.5, 1250], [1, 1250000]]),
        (HEADER + "\n+.5,−1.5D-3", [[0.5, -1.5e-3]]),
    ],
)
def test_values(read, text, rows):
    assert_rows(read(text), rows)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no header; name the columns in a line such as: time (min), "),
        (ROWS, "no header"),
        ("Flow over time\nTime,12:00\nElapsed time (s),dp (kPa)" + ROWS, '("Elapsed time (s)", "dp (kPa)")'),
        ("elapsed;drop\ns;kPa\n1;2\nEND OF DATA", '("elapsed", "drop")'),
        (HEADER, "no numbers"),
        (HEADER + "\nn/a,n/a", "no numbers"),
        (HEADER + ",Time (s)\n0,1,0", "keep one"),
        (HEADER + ROWS + "3,-inf", "line 4 has an infinity"),
        (HEADER + ROWS + "3,1e999", "line 4 has an infinity"),
        (HEADER + "\n12:00:00,1.5", "elapsed time"),
        (HEADER + "\n2024-01-31,1.5", "elapsed time"),
        (SEMI + "\n31.01.2024;1,5", "elapsed time"),
        ("time\n12:00\n12:01", "elapsed time"),
        (HEADER + ROWS + "3,4 kPa", "unit in the heading"),
        (HEADER + ROWS + "3,<0.1", 'line 4 has "<0.1"'),
        (HEADER + ROWS + "3,1_0", "line 4"),
        (HEADER + ROWS + "ERR,4", "line 4"),
        (HEADER + "\n0,1\nstopped\n2,3", "line 3"),
        (HEADER + '\n0,"1\n2,3', "unclosed quote"),
        (HEADER + "\ns,kPa" + ROWS, "unit once"),
        ("run," + HEADER + "\nA,0,1.5\nMean,0,1.5", "sum up"),
        (TABS + "\n1\t1,000", "line 2 has a comma that may mark decimals or thousands"),
        (SEMI + "\n1;950\n2;1,250", "line 3 has a comma"),
        (SEMI + "\n1;2.5\n2;1,000", "line 3 has a comma"),
        (SEMI + "\n0,5;1.000", "line 2 has a point"),
        (SEMI + "\n1;950\n2;1.250", "line 3 has a point"),
        (HEADER + "\n0,1,5\n2,3,25", "line 2"),
        (HEADER + ",\n0,1,5\n2,3,25", "line 2"),
        (HEADER + ",note\n0,1,5,\n2,3,25,", "line 2"),
        (HEADER + ",note\n0,1,5,on", "line 2"),
        (HEADER + ",note\n0,1.5\n0.5,2,5\n2,3.5,off", "line 3"),
        (THREE + "\n0,1,5\n2,3", "line 2 has a comma that may be within a number"),
        (THREE + "\n0,1.5,\n2,3,25,", "line 3"),
        (THREE + "\n0,1.5\n2,3,25\n3,4.5", "line 3"),
        (THREE + "\n0 1 2\n3   5", "line 3 does not have one cell for each heading; write -"),
        (HEADER + ROWS + "100 200", "line 4"),
        (TABS + "\tnote\n0\t1 000\n1\t2 000", "line 2"),
        ("#," + HEADER + ROWS, "line 2"),
        (HEADER + ROWS + "pressure_drop (kPa),time (min)" + ROWS, "line 4 is a header unlike"),
        (HEADER + ROWS + THREE + "\n1,2,3" * 30, "line 4 is a header unlike"),
        (f"# {HEADER}\n0 1\n# {HEADER.replace('min', 's')}\n2 3", "line 3 is a header unlike"),
        ("# time pressure_drop\n# min kPa\n0 1\n# time pressure_drop\n# s kPa\n2 3", "other units"),
    ],
)
def test_refusals(read, text, problem):
    with pytest.raises(InputError, match=r"data\.csv") as refusal:
        read(text)
    assert problem in str(refusal.value)


def test_between_semicolons_a_comma_marks_decimals_and_a_guess_is_told(read):
    found = read(SEMI + "\n10;1,250\n20;12,734")
    assert_rows(found, [[10, 1.25], [20, 12.734]])
    assert "to mark decimals" in found.notes[0]
    assert read(SEMI + "\n0,5;1,250").notes == []
    assert "the points under" in read(SEMI + "\n3;2.783\n50;111.663").notes[0]
    assert read(SEMI + "\n0.5;2.783").notes == read(HEADER + "\n3,2.783").notes == []


def test_the_limit(read, monkeypatch):
    monkeypatch.setattr(measurements, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="above the limit"):
        read(HEADER + ROWS)


@settings(max_examples=300)
@given(st.data(), st.sampled_from(",;\t|"), st.sampled_from(".,"), st.booleans(), st.booleans())
def test_what_is_saved_is_read_or_refused_as_unclear(read, data, separator, mark, indexed, trimmed):
    headings = data.draw(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=4, unique=True))
    cell = (
        st.none() | st.integers(-2000, 2000) | st.integers(-99999, 99999).map(lambda n: n / 1000) | st.floats(0, 1e20)
    )
    row = st.lists(cell, min_size=len(headings), max_size=len(headings)).filter(lambda row: set(row) != {None})
    rows = data.draw(st.lists(row, min_size=1, max_size=5))
    file = io.StringIO(newline="")
    file.write(data.draw(st.sampled_from(["", "Bed 3\n\n", f"Time{separator}12:00\n"])))
    writer = csv.writer(file, delimiter=separator)
    writer.writerow(["run"] * indexed + [heading for heading, _, _ in headings])
    for number, row in enumerate(rows):
        cells = [number] * indexed + ["" if value is None else repr(value).replace(".", mark) for value in row]
        while trimmed and cells[-1] == "":
            cells.pop()
        writer.writerow(cells)
    try:
        found = read(file.getvalue())
    except InputError as error:
        assert re.search("has a (comma|point) that may", str(error))
    else:
        assert [column[:3] for column in found.columns] == headings
        assert_rows(found, np.array(rows, dtype=float))
