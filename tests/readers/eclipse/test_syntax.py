import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fem_halm.limits import MAX_INCLUDE_DEPTH

MD = 9.869232667e-16
HEAD = "DIMENS\n2 2 1 /\nDX\n4*1 /\nDY\n4*2 /\nDZ\n4*3 /\n"  # eight lines
CLEAN = HEAD + "PERMX\n0.5 0.5 0.5 100\n/\n"


def millidarcies(mesh):
    return mesh.geometry.fields["PERMX"] / MD


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        HEAD + "PERMX\n3*0.5 1.0D+2/",
        HEAD + "PERMX -- m/s, it's 'not'\n3*.5--1/2\n-- 7 /\n+1d2 / PERMX 9 9\n",
        HEAD + "PERMX 2*5E-1 1*0.5 0.1+003 /",
        HEAD + "PERMX\n0.5, 0.5,\n0.5, 100 /\n/\n",
        HEAD + "PERMX\n3*0.5 7 /\nPERMX\n3* 100 /",
        HEAD + "PERMX\n7 0.5 7 100 /\nPERMX\n0.5 1* 0.5 1*/",
        HEAD + "SKIP\nMULTZ\n4*0 /\nENDSKIP\nPERMX\n3*0.5 100 /\nEND\nwhatever",
        CLEAN.replace("2 2 1", "2*2, 1"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \r\n\t"),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.lower(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("-- Perméabilité, 20 °C\n" + CLEAN).encode("cp1252"),
        "RUNSPEC ==== it's here\nTITLE\nField\nMETRIC\nSTART\n1 'JAN' 2000 /\nGRID *****\n=======\n" + CLEAN,
        "TITLE\n\n" + CLEAN,
    ],
)
def test_spellings_give_the_same_grid(read, text):
    mesh = read(text)
    assert millidarcies(mesh) == pytest.approx([0.5, 0.5, 0.5, 100], rel=1e-9)
    assert mesh.geometry.bounds().tolist() == [[0, 0], [2, 4]]
    assert mesh.thickness == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PERMX\n1 2 3 /", "line 9: PERMX has 3 values, but needs 4"),
        ("PERMX\n1 2 3*3 /", "line 9: PERMX has 5 values, but needs 4"),
        ("PERMX\n/", "has 0 values, but needs 4"),
        ("PERMX\n7000000000*1 /", "has 7000000000 values, but needs 4"),
        ("PERMX\n99999999999999999999*1 /", "with a count from 1 to"),
        ("PERMX\n0*1 4*1 /", "'0*1'"),
        ("PERMX\n2*2*1 /", "'2*2*1'"),
        ("PERMX\n4**1 /", "'4**1'"),
        ("PERMX\n4 *1 /", "'*1'"),
        ("PERMX\n2.5*1 /", "'2.5*1'"),
        ("PERMX\n1 2 -- x\n\n1,5 4 /", "line 12: PERMX needs numbers, not '1,5'; a comma is ambiguous"),
        ("PERMX\n1 2 3 100-100 /", "'100-100'"),
        ("PERMX\n1 2 3 1.2.3 /", "'1.2.3'"),
        ("PERMX\n1 2 3 1_0 /", "'1_0'"),
        ("PERMX\n1 2 3", "no closing /: the file ends after 3 of its 4 values"),
        ("PERMX\n1 2 3 4 -- /", "no closing /"),
        ("PERMX\n4*1\nPERMY\n4*1 /", "line 11: PERMX runs into PERMY"),
        ("PERMX\n4*1 /\n5 6 /", "line 11: expected an ECLIPSE keyword and found '5'"),
        ("EQUALS\nPERMX 1 /\n", "no closing /"),
        ("EQUALS\nPERMX 1 /\nCOPY\nPERMX PERMY /\n/", "line 11: EQUALS runs into COPY"),
        ("EQUALS\n'PERMX 1 /\n/", "quotation mark"),
        ("EQUALS\nPERMX 1,5 /\n/", "a comma is ambiguous"),
        ("FAULTS\n'F' 1 1 1 1 1 1 X /\nMULTX\n4*0 /\n/", "FAULTS runs into MULTX"),
        ("MAPAXES\n0 1 0 0 1 0\nMULTX\n4*0 /", "MAPAXES runs into MULTX"),
        ("BOX\n999999999* /", "over 10,000 items"),
    ],
)
def test_bad_syntax_is_refused(refusal, text, message):
    assert message in refusal(HEAD + text)


def test_a_bad_number_far_into_a_keyword_has_its_line(refusal):
    rows = ["1.25 -- x/y"] * 50_000
    rows[43_210] = "1.2x"
    assert "line 43214: PERMX" in refusal("DIMENS\n50000 1 1 /\nPERMX\n" + "\n".join(rows) + "\n/")


RUNS = st.lists(
    st.tuples(
        st.integers(1, 4), st.floats(0, 1e30), st.booleans(), st.sampled_from([" ", "\n", "\t ", " -- 1*2 / x\n"])
    ),
    min_size=1,
    max_size=30,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(runs=RUNS, copies=st.sampled_from([1, 1, 700]))
def test_numbers_come_back_exactly(read, runs, copies):
    words = [(f"{n}*{value!r}" if star else " ".join([repr(value)] * n)) + gap for n, value, star, gap in runs]
    expected = np.tile([value for n, value, _, _ in runs for _ in range(n)], copies)
    size = len(expected)
    mesh = read(f"DIMENS {size} 1 1 /\nDXV {size}*1 /\nDYV 1 /\nDZV 1 /\nSWL\n{''.join(words) * copies}/")
    assert np.array_equal(mesh.geometry.fields["SWL"], expected)


@pytest.mark.parametrize(
    "include",
    [
        "INCLUDE\n'sub dir/k.inc' /",
        'INCLUDE\n"sub dir/k.inc" /comment',
        "INCLUDE\n‘sub dir/k.inc’/",
        "include '.\\SUB DIR\\K.INC'\n/",
        "PATHS\n'ROCK' 'sub dir' /\n/\nINCLUDE\n$ROCK/k.inc/",
    ],
)
def test_includes(read, tmp_path, include):
    (tmp_path / "sub dir").mkdir()
    (tmp_path / "sub dir/k.inc").write_text("INCLUDE\nnear.inc /\nINCLUDE\ntop.inc /\nENDINC\nMULTX 4*0 /")
    (tmp_path / "sub dir/near.inc").write_text("PERMX 1 2 3 4 /")
    (tmp_path / "sub dir/top.inc").write_text("MULTIPLY PERMX 3 /\n/")
    (tmp_path / "top.inc").write_text("MULTIPLY PERMX 2 /\n/")
    mesh = read(HEAD + include + "\nPORO 4*0.25 /")
    assert millidarcies(mesh) == pytest.approx([2, 4, 6, 8])
    assert mesh.geometry.fields["PORO"].tolist() == [0.25] * 4
    assert [path.name for path in mesh.files] == ["grid.grdecl", "k.inc", "near.inc", "top.inc"]


def test_bad_includes(refusal, tmp_path):
    (tmp_path / "short.inc").write_text("\nPERMX 1 /")
    (tmp_path / "back.inc").write_text("INCLUDE grid.grdecl /")
    assert "short.inc, line 2: PERMX has 1 values" in refusal(HEAD + "INCLUDE short.inc /")
    assert "cycle" in refusal(HEAD + "INCLUDE back.inc /")
    for name in ("absent.inc", ".", "x" * 5000):
        assert "no such file" in refusal(HEAD + f"INCLUDE '{name}' /")


@pytest.mark.parametrize(("depth", "times", "message"), [(MAX_INCLUDE_DEPTH + 1, 1, "nested"), (30, 2, "again")])
def test_runaway_includes(refusal, tmp_path, depth, times, message):
    for level in range(1, depth):
        (tmp_path / f"{level}.inc").write_text(f"INCLUDE {level + 1}.inc /\n" * times)
    (tmp_path / f"{depth}.inc").write_text("")
    assert message in refusal(HEAD + "INCLUDE 1.inc /")


def test_later_sections_are_skipped_with_one_note(read):
    mesh = read(CLEAN + "EDIT\nPROPS\nINCLUDE\n'absent.inc' /\nSCHEDULE\n' nonsense")
    assert len(mesh.notes) == 1
    assert "only RUNSPEC, GRID, EDIT and REGIONS are read" in mesh.notes[0]
    assert read(CLEAN).notes == ()
