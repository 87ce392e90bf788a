import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_halm.outputs.tables import Column, Table

COLUMNS = [Column("name", "Name"), Column("cells", "Cells", ",d"), Column("error", "Error (%)", ".2e")]
TABLE = Table(COLUMNS, [{"name": "a_b", "cells": np.int64(1024), "error": -1 / 300}, {"name": "入口", "error": np.nan}])


def through_csv(value):
    return list(csv.reader(io.StringIO(Table([Column("a", "A")], [{"a": value}]).csv())))[1][0]


def test_text_is_aligned_with_blanks_and_wide_letters():
    assert TABLE.text().splitlines() == [
        "Name  Cells  Error (%)",
        "----  -----  ---------",
        "a_b   1,024  -3.33e-03",
        "入口",
    ]


def test_csv_has_keys_and_every_digit():
    assert TABLE.csv() == f"name,cells,error\na_b,1024,{-1 / 300!r}\n入口,,\n"


def test_latex():
    lines = TABLE.latex().splitlines()
    assert lines[0] == r"\begin{tabular}{lrr}"
    assert lines[2] == r"Name & Cells & Error (\%) \\"
    assert lines[4] == r"a\_b & 1,024 & $-3.33 \times 10^{-3}$ \\"
    assert r"{[}\textbackslash{}input\{x\}\$\& \\" in Table(COLUMNS[:1], [{"name": r"[\input{x}$&"}]).latex()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-10 m^3/day"])
def test_a_formula_stays_text(text):
    assert through_csv(text) == "'" + text


def test_a_semicolon_does_not_start_a_formula_and_a_written_number_stays_one():
    assert through_csv("a;=1") == "a;'=1"
    assert through_csv("-1e-3") == "-1e-3"


@given(st.floats(allow_nan=False))
def test_numbers_survive_csv(value):
    assert float(through_csv(np.float64(value))) == value


@given(st.text())
def test_no_text_breaks_a_row(text):
    table = Table(COLUMNS, [{"name": text, "cells": 1}])
    assert [len(form.splitlines()) for form in (table.text(), table.csv(), table.latex())] == [3, 2, 7]
    assert table.html().count("<") == Table(COLUMNS, [{}]).html().count("<")
