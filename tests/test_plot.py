import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, corner, example
from matplotlib.figure import Figure

import mpec_casadi as mpec
from mpec_casadi import plot
from mpec_casadi._cli.main import main


@pytest.fixture
def ax():
    return Figure().subplots()


def marked(ax, label):
    (found,) = (collection for collection in ax.collections if collection.get_label().startswith(label))
    return found


def test_convergence_shows_each_stages_residuals(ax):
    result = mpec.solve(cart(5))
    drawn = np.concatenate([line.get_ydata() for line in plot.convergence(result, ax).lines])
    np.testing.assert_allclose(drawn, [r for stage in result.history for r in stage.residuals], atol=1e-16)


def test_biactive_pairs_are_marked_and_named_as_text(ax):
    plot.pairs(mpec.solve(example("2.1").replace(names={"pairs": [r"$\nonsense$"]})), ax)
    np.testing.assert_allclose(marked(ax, "biactive (1)").get_offsets(), [[0, 0]], atol=1e-7)
    ax.figure.draw_without_rendering()
    assert min(ax.get_xlim()[1], ax.get_ylim()[1]) >= 1


def test_a_sweep_marks_where_the_active_set_changes(ax):
    problem = corner()
    p = type(problem.x).sym("p")
    results = mpec.sweep(problem.replace(h=problem.x[0] - problem.x[1] - p, p=p, p0=0), [3, -1, 2, -3])
    assert [line[0, 0] for line in marked(plot.sweep(results, ax=ax), "the active set").get_segments()] == [0.5]
    with pytest.raises(mpec.MpecError, match="objective"):
        plot.sweep(results, y="objectiv", ax=ax)


def producer():
    """Its output is max(price − cost, 0)."""
    output, price, cost = (ca.SX.sym(name) for name in ("output", "price", "cost"))
    return mpec.Problem(output, p=[price, cost], G=cost + output - price, H=output, names={"x": ["output"]})


@pytest.mark.parametrize("x", ["price", None])
def test_a_grid_is_a_family_of_curves(ax, x):
    rows = np.random.default_rng(0).permutation([[price, cost] for cost in (2.5, 7.5) for price in range(11)])
    plot.sweep(mpec.sweep(producer(), rows), x, "output", ax)
    assert [line.get_label() for line in ax.lines] == ["cost = 2.5", "cost = 7.5"]
    for line, cost in zip(ax.lines, (2.5, 7.5), strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.maximum(np.arange(11) - cost, 0), atol=1e-7)
    assert marked(ax, "the active set").get_offsets()[:, 0].tolist() == [2.5, 7.5]


@pytest.mark.parametrize(("costs", "style"), [([0, 1, 2, 3, 9], "-"), ([3, 0, 9, 1, 2], "None")])
def test_only_rows_on_a_path_are_joined(ax, costs, style):
    plot.sweep(mpec.sweep(producer(), {"price": range(1, 6), "cost": costs}), "price", "output", ax)
    assert [line.get_linestyle() for line in ax.lines] == [style]


def test_labels_can_be_the_axis(ax):
    plot.sweep(mpec.sweep(producer(), {"case": ["$a$", "b"], "price": [1, 5], "cost": [2, 3]}), "case", "output", ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"\$a\$", "b"]


def test_a_map_of_active_sets(ax):
    results = mpec.sweep(producer(), [[price, cost] for cost in (0.5, 2.5) for price in range(5)])
    picture = plot.active_sets(results, ax=ax).collections[0].get_array()
    for side, region in (("H", [[1, 0, 0, 0, 0], [1, 1, 1, 0, 0]]), ("G", [[0, 1, 1, 1, 1], [0, 0, 0, 1, 1]])):
        assert (picture == marked(ax, f"{side} of").get_facecolor()).all(axis=2).tolist() == region
    with pytest.raises(mpec.MpecError, match="two parameters"):
        plot.active_sets(results[:5], ax=ax)


def test_the_feasible_set_lies_on_the_half_axes(ax):
    plot.feasible_set(corner(), ax=ax)
    assert sorted(np.round(marked(ax, "S-stationary").get_offsets().data, 6).tolist()) == [[0, 1], [2, 0]]
    (feasible,) = (c.get_offsets() for c in ax.collections if c.get_rasterized() and c.zorder == 2)
    assert np.abs(feasible.min(axis=1)).max() < 0.02
    assert feasible.max(axis=0).min() > 1.9
    with pytest.raises(mpec.MpecError, match="two variables"):
        plot.feasible_set(cart(2))


def test_the_command_saves_a_plot(tmp_path, capsys):
    solve = ["solve", str(MODELS / "stackelberg.py"), "--plot"]
    assert main([*solve, str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main([*solve, str(tmp_path / "a.doc")]) == 2
    assert "png" in capsys.readouterr().err
    assert not (tmp_path / "a.doc").exists()


def test_notebook_displays_escape_names():
    problem = cart(1).replace(names={"x": ["<script>", "a&b", "c", "d"], "p": ["<img>", "e"]})
    for html in (mpec.solve(problem)._repr_html_(), mpec.sweep(problem, [[1, 0]])._repr_html_()):
        assert "&lt;script&gt;" in html
        assert "a&amp;b" in html
        assert "<script" not in html
        assert "<img" not in html
