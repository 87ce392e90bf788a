import re
from pathlib import Path

import numpy as np
import pytest

from fem_halm import limits
from fem_halm.readers.eclipse import reading

MD = 9.869232667e-16
GRID = "DIMENS\n2 2 3 /\nDXV\n2*10 /\nDYV\n2*10 /\nDZV\n1 2 3 /\nPORO\n12*0.2 /\nPERMX\n12*100 /\n"  # twelve lines


def field(mesh, name):
    return mesh.geometry.fields[name].reshape(3, 2, 2) / (MD if name.startswith("PERM") else 1)


@pytest.mark.parametrize(
    ("units", "name", "metres"),
    [
        ("", "m", 1),
        ("METRIC", "m", 1),
        ("FIELD", "ft", 0.3048),
        ("LAB", "cm", 0.01),
        ("GRIDUNIT\n'FEET    ' '        ' /", "ft", 0.3048),
        ("FIELD\nGRIDUNIT\nMETRES MAP /", "m", 1),
    ],
)
def test_units(read, units, name, metres):
    mesh = read(f"{units}\n{GRID}TOPS\n4*100 /")
    assert mesh.length_unit == name
    assert mesh.geometry.bounds() == pytest.approx(metres * np.array([[0, 0, 100], [20, 20, 106]]))
    assert field(mesh, "PERMX") == pytest.approx(100, rel=1e-9)
    assert set(mesh.geometry.fields) == {"PERMX", "PORO"}


def test_boxes_and_operations(read):
    mesh = read(
        GRID
        + """BOX\n2 2 1 2 2 3 /\nPERMX\n1 2 3 4 /\nADD\nPERMX 10 /\n/\nENDBOX
        COPY\n'PERMX' 'PERMY' /\npermx permz /\n/
        MULTIPLY\nPERMZ 0.5 4* 3 3 /\nPERMY 2 /\n/
        EQUALS\nNTG 0.5 1 1 /\n/
        MAXVALUE\nPERMY 150 /\n/\nMINVALUE\nPERMZ 7 /\n/"""
    )
    assert field(mesh, "PERMX").ravel() == pytest.approx([100] * 4 + [100, 11, 100, 12, 100, 13, 100, 14])
    assert field(mesh, "PERMY").ravel() == pytest.approx([100] * 4 + [100, 11, 100, 12, 150, 26, 150, 28])
    assert field(mesh, "PERMZ").ravel() == pytest.approx([100] * 4 + [100, 11, 100, 12, 50, 7, 50, 7])
    assert field(mesh, "NTG").ravel().tolist() == [0.5, 1] * 6


@pytest.mark.parametrize(
    ("text", "inactive"),
    [
        ("ACTNUM\n1 0 10*1 /", [1]),
        ("EQUALS\nPORO 0 1 1 2 2 1 1 /\n/", [2]),
        ("NTG\n11*1 0 /", [11]),
        ("MULTPV\n0 11*2 /\nEDIT\nMULTPV\n12*1 /", [0]),
        ("EDIT\nEQUALS\nPORV 0 2 2 2 2 1 1 /\n/", [3]),
        ("EDIT\nMULTIPLY\nPORV 0 2 2 2 2 1 1 /\n/", [3]),
        ("MINPV\n21 /", [0, 1, 2, 3]),  # the layers hold 20, 40 and 60 m³ a cell
        ("MINPV\n21 /\nEDIT\nMULTIPLY\nPORV 2 1 1 /\n/", [1, 3]),
        ("FIELD\nMINPORV\n7 /", [0, 1, 2, 3]),  # 3.56, 7.12 and 10.7 barrels
        ("MINPVV\n11*0 61 /", [11]),
    ],
)
def test_cells_that_eclipse_deactivates(read, text, inactive):
    assert np.flatnonzero(field(read(GRID + text), "ACTNUM") == 0).tolist() == inactive


def test_inactive_cells_may_hold_anything(read):
    text = "ACTNUM\n3*0 9*1 /\nPERMY\n-999 nan 1* 0 8*5 /\nPORO\n-999 11* /\nMULTX\n3*0 9*1 /\nFIPNUM\n3*9 9*1 /"
    mesh = read(GRID + text)
    assert field(mesh, "PERMY").ravel() == pytest.approx([0] * 4 + [5] * 8)
    assert field(mesh, "PORO")[0, 0, 0] == 0
    assert [region.names for region in mesh.geometry.regions] == [("FIPNUM=1", "1")]


def test_regions(read):
    mesh = read(GRID + "FIPNUM\n8*1 4*2 /\nEQUALS\nMULTNUM 3 1 1 1 1 /\n/")
    assert {region.names: region.cells.tolist() for region in mesh.geometry.regions} == {
        ("FIPNUM=1",): list(range(8)),
        ("FIPNUM=2", "2"): [8, 9, 10, 11],
        ("MULTNUM=1",): [1, 2, 3, 5, 6, 7, 9, 10, 11],
        ("MULTNUM=3", "3"): [0, 4, 8],
    }


@pytest.mark.parametrize(
    "text",
    [
        "MULTX\n12*1 /\nMULTY-\n12* /",
        "MULTZ\n8*1 4*0 /\nMULTZ-\n4*0 8*1 /",  # on the outer faces
        "FAULTS\n'F1' 1 1 1 2 1 3 'X' /\n/\nMULTFLT\n'F1' 1.0 /\n/",
        "MULTREGT\n1 2 1 XYZ /\n/\nNNC\n/",
        "EDIT\nMULTIPLY\nTRANX 1 /\n/",
        "PERMXY\n12*0 /",
        "PINCH\n0.5 GAP 1* TOPBOT TOP /\nMINPV\n1 /\nNONNC",
        "INIT\nGRIDFILE\n0 1 /\nRPTGRID\nDX PERMX TRANX /\nMAPUNITS\nMETRES /\nCOORDSYS\n1 3 /\nTHCONR\n12*2 /",
    ],
)
def test_keywords_that_change_nothing(read, text):
    mesh = read(GRID + text)
    assert field(mesh, "PERMX") == pytest.approx(100)
    assert set(mesh.geometry.fields) == {"PERMX", "PORO"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MULTZ\n5*1 -0.1 6*1 /", "makes MULTZ -0.1 in cell (2, 1, 2)"),
        ("MULTFLT\n'A' 1 /\n'B' 0.1 /\n/", "line 15: MULTFLT names the fault 'B', which no FAULTS defines"),
        ("FAULTS\n'A' 1 1 1 2 1 3 W /\n/", "FAULTS has the face 'W'"),
        ("MULTREGT\n1 2 0 /\n/", "MULTREGT goes by MULTNUM, which the deck does not give"),
        ("NNC\n1 1 1 2 2 4 5.0 /\n/", "NNC names a cell outside the grid of 2 x 2 x 3"),
        ("NNC\n1 1 1 2 2 2 -5 /\n/", "it must be 0 or more"),
        ("MULTX\n12*1e308 /", "cell (1, 1, 1) and cell (2, 1, 1) exceed 1e+30"),
        ("PINCH\n1 HOLE /", "use one of GAP, NOGAP"),
        ("EQUALREG\nPERMX 1 2 /\n/", "needs FLUXNUM"),
        ("OPERATE\nPERMX 6* SQUARE PORO /\n/", "has the operation 'SQUARE'"),
        ("COPYBOX\nPERMX 1 1 1 1 1 1 1 2 1 1 1 1 /\n/", "two boxes of different sizes"),
        ("GDFILE\nnone /", "no such file"),
        ("AQUNUM\n/", "AQUNUM attaches an aquifer"),
        ("EDIT\nDEPTH\n12*1 /", "DEPTH moves cells"),
        ("EDIT\nMULTIPLY\nPORV 2 /\n/\nADD\nPORV 1 /\n/", "needs PORV to be given"),
        ("PERMXY\n12*1 /", "PERMXY is 1"),
        ("CARFIN\n'L' 1 1 1 1 1 1 2 2 2 /", "CARFIN refines"),
        ("COORDSYS\n1 3 COMP /", "COORDSYS closes a ring"),
        ("PERMXX\n12*1 /", "did you mean PERMX?"),
        ("EDIT\nWIBBLE", "line 14: WIBBLE is not a keyword"),
        ("EQUALS\nWIBBLE 1 /\n/", "not 'WIBBLE'"),
        ("PERMX\n5*1 -2 6*1 /", "line 13: PERMX is -2 in cell (2, 1, 2)"),
        ("PERMZ\n11*1 NaN /", "PERMZ is NaN or has no value in cell (2, 2, 3)"),
        ("PERMX\n1e999 11*1 /", "PERMX is inf in cell (1, 1, 1)"),
        ("EQUALS\nPERMY 1 4* 1 2 /\n/", "PERMY is NaN or has no value in cell (1, 1, 3)"),
        ("COPY\nPERMY PERMZ /\n/", "uses PERMY, which has no values yet"),
        ("PORO\n12*20 /", "fraction from 0 to 1"),
        ("NTG\n12*-1 /", "NTG is -1"),
        ("FIPNUM\n12*1.5 /", "whole number"),
        ("ACTNUM\n12*2 /", "0 or 1"),
        ("ACTNUM\n12*0 /", "no active cell"),
        ("BOX\n1 3 1 1 1 1 /", "i from 1 to 3"),
        ("BOX\n1 1 1 1 1 2 /\nPERMX\n12*1 /", "has 12 values, but needs 2: one for each of the 1 x 1 x 2 cells in"),
        ("SPECGRID\n2 2 4 1 F /", "already has 2 x 2 x 3"),
        ("SPECGRID\n2 2 3 1 T /", "radial"),
        ("FIELD\nLAB", "LAB contradicts FIELD"),
        ("GRIDUNIT\nYARDS /", "use METRES, FEET or CM"),
        ("DX\n12*1 /", "DXV and DX both"),
    ],
)
def test_refusals(refusal, text, message):
    assert message in refusal(GRID + text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PERMX\n1 2 10* /\nCOPYBOX\nPERMX 1 2 1 1 1 1 1 2 2 2 3 3 /\n/", [1, 2, *[100] * 8, 1, 2]),
        ("OPERATE\nPERMX 4* 2 2 SLOG PORO 1 5 /\nPERMX 4* 3 3 MULTA PERMX 2 1 /\n/", [100] * 8 + [201] * 4),
        ("OPERNUM\n6*1 6*2 /\nOPERATER\nPERMX 2 POLY PORO 50 2 /\n/", [100] * 6 + [102] * 6),
        ("FLUXNUM\n3 11*1 /\nEQUALREG\nPERMX 5 3 /\n/\nADDREG\nPERMX 1 1 F /\n/", [5] + [101] * 11),
        (
            "MULTNUM\n3 11*1 /\nPERMY\n12*7 /\nCOPYREG\nPERMY PERMX 3 M /\n/\nMULTIREG\nPERMX 2 3 M /\n/",
            [14] + [100] * 11,
        ),
        ("EQUALS\nPERMX 1 1 1 1 1 1 1 /\nPERMX 2 4* 3 /\n/", [1] + [100] * 7 + [2] * 4),
    ],
)
def test_other_operations(read, text, expected):
    assert field(read(GRID + text), "PERMX").ravel() == pytest.approx(expected)


def test_the_regions_section(read):
    def names(text):
        mesh = read(f"RUNSPEC\nGRID\n{GRID}MULTNUM\n12*1 /\nPROPS\nSWOF\n0 0 1 0 /\nREGIONS\n{text}\nSOLUTION\n?")
        return [region.names for region in mesh.geometry.regions], " ".join(mesh.notes)

    found, _ = names("MISCNUM\n12*1 /\nEQUALS\nFIPZON 1 /\nFIPZON 2 4* 3 3 /\nPERMX 0 /\n/")
    assert found == [("MULTNUM=1", "1"), ("FIPZON=1",), ("FIPZON=2", "2")]
    found, notes = names("FIPNUM\n12*2 /\nINCLUDE\nabsent.inc /")
    assert found == [("MULTNUM=1", "1")] and "the REGIONS section is left out" in notes


def test_an_unknown_array_is_kept_in_a_bare_file_alone(read, refusal):
    mesh = read(GRID + "VSHALE\n6*0.5 6*0 /")
    assert field(mesh, "VSHALE").mean() == 0.25 and "kept for formulas only: VSHALE" in mesh.notes[0]
    for text in (f"RUNSPEC\nGRID\n{GRID}VSHALE\n12*0 /", GRID + "VSHALE\n11*0 /", GRID + "MULTZZ\n12*0 /"):
        assert "is not a keyword that is known here" in refusal(text)


def test_a_keyword_after_another_is_a_remark_with_a_note(read):
    mesh = read("RUNSPEC FIELD\nGRID\n" + GRID)
    assert mesh.length_unit == "m" and "line 1: FIELD is not read" in mesh.notes[0]


def test_unknown_keywords_in_runspec(read, refusal):
    mesh = read("RUNSPEC\nWIBBLE\n1 'A' /\nWOBBLE\nFIELD\nGRID\n" + GRID)
    assert mesh.length_unit == "ft"
    assert mesh.notes == ("grid.grdecl: skipped these unknown keywords in RUNSPEC: WIBBLE, WOBBLE.",)
    assert "did you mean FIELD?" in refusal("RUNSPEC\nFEILD\nGRID\n" + GRID)
    assert "DUALPORO" in refusal("RUNSPEC\nWIBBLE\nDUALPORO\nGRID\n" + GRID)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no DIMENS or SPECGRID"),
        ("PERMX\n1 /", "PERMX comes before the grid's size"),
        ("DIMENS\n2 2 /", "has 2 values, but needs 3"),
        ("DIMENS\n2 0 2 /", "at least 1"),
        ("DIMENS\n2 2.5 2 /", "whole number"),
        ("DIMENS\n100000 100000 100000 /", "the limit is"),
        ("DIMENS\n1 1 1 /\nDX 1 /\nDY 1 /", "no DZ or DZV"),
    ],
)
def test_size(refusal, text, message):
    assert message in refusal(text)


def test_a_grid_that_cannot_fit_is_refused_at_its_size(refusal, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e9)
    assert "line 1: a grid of 1000 x 1000 x 500 cells needs about" in refusal("DIMENS\n1000 1000 500 /")


def test_the_manual_lists_every_keyword():
    manual = (Path(__file__).parents[3] / "docs/eclipse.md").read_text()
    assert reading.KNOWN - set(re.findall(r"[A-Z][A-Z0-9-]+", manual)) == set()
