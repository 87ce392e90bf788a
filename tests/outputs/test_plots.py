import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from fem_halm.outputs.plots import convergence_plot, curve_plot, rate_plot

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def drawn(monkeypatch):
    """The axes of every figure that the test draws."""
    found, draw = [], Figure.draw
    monkeypatch.setattr(Figure, "draw", lambda figure, renderer: (found.extend(figure.axes), draw(figure, renderer)))
    return found


def test_curves_run_left_to_right_in_panels_under_their_own_names(tmp_path, drawn):
    series = {r"$\in{let$": ([4, 1, 2], [16, 1, 4]), "_out": ([1, 2], [None, 3])}
    curve_plot(tmp_path / "a.png", series, "rate", "pressure", panels={"outflow": {"out": ([1], [2])}})
    assert [axes.get_ylabel() for axes in drawn] == ["pressure", "outflow"]
    assert drawn[0].lines[0].get_xydata().tolist() == [[1, 1], [2, 4], [4, 16]]
    assert [text.get_text() for text in drawn[0].get_legend().get_texts()] == list(series)


def test_categories_keep_their_order(tmp_path, drawn):
    curve_plot(tmp_path / "a.png", {"a": (["multigrid", "amg"], [1, 2]), "b": (["amg", 0], [3, 4])}, "x", "y")
    assert [label.get_text() for label in drawn[0].get_xticklabels()] == ["multigrid", "amg", "0"]
    assert drawn[0].lines[1].get_xydata().tolist() == [[1, 3], [2, 4]]


def test_a_reference_slope_lies_under_the_curve_of_that_rate(tmp_path, drawn):
    h = 0.5 ** np.arange(4, 0, -1)
    rate_plot(tmp_path / "a.png", {"u": (h, 100 * h), "p": (h, h**2)}, [2])
    x, y = drawn[0].lines[2].get_data()
    assert drawn[0].get_xscale() == drawn[0].get_yscale() == "log"
    assert y == pytest.approx(0.6 * x**2)


@pytest.mark.parametrize("values", [[], [1e-3], [0.0, 0.0], [np.nan, None], [1e-190, 1e190, np.inf], [1e-16, 1e-16]])
def test_few_or_unplottable_values(tmp_path, values):
    steps = list(range(1, len(values) + 1))
    rate_plot(tmp_path / "a.png", {"u": (steps, values)}, [1])
    history = [{"iteration": step, "residual": value} for step, value in zip(steps, values, strict=True)]
    convergence_plot(tmp_path / "b.png", history, False)
    assert all(imread(tmp_path / name).std() > 0 for name in ("a.png", "b.png"))
