import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import pscopf
from pscopf.results.plots.network import crossings, lay_out
from pscopf.results.plots.style import blank, house_style, literal, svg
from report_pages import result_of
from report_results import ring_case, solved


def drawn(figure, label):
    (artist,) = (artist for artist in figure.axes[0].get_children() if artist.get_label() == label)
    return artist


def strokes(figure):
    """How many lines each holds. A gap follows every line."""
    return {own.get_label(): gaps for own in figure.axes[0].lines if (gaps := np.isnan(own.get_xdata()).sum())}


def placed(result, x, y):
    return replace(result, network=replace(result.network, buses=replace(result.network.buses, x=x, y=y)))


def test_reserves_reach_out_from_the_output():
    result = solved("robust")
    bars = {bars.get_label(): bars for bars in result.plot("dispatch").axes[0].containers}
    down, up = (result.data[name] for name in ("reserve_down", "reserve_up"))
    np.testing.assert_allclose([bar.get_x() for bar in bars["reserve down"]], result.dispatch - down)
    np.testing.assert_allclose([bar.get_x() + bar.get_width() for bar in bars["reserve up"]], result.dispatch + up)


@pytest.mark.parametrize(("name", "legend"), [("overloaded", "overloaded"), ("infeasible", "limit cannot be met")])
def test_the_network_draws_each_line_once_and_marks_those_past_their_limit(name, legend):
    result = solved(name)
    past = [item.limit for item in result.diagnosis.unmet] if result.diagnosis else result.data["limit"].values
    found = strokes(result.plot("network"))
    assert sum(found.values()) == 41
    assert found[legend] == sum(limit.startswith("line:") for limit in past) > 0


def test_a_large_network_shows_its_congested_part_and_says_so(tmp_path):
    figure = pscopf.solve(ring_case(tmp_path / "ring.m", 400)).plot("network")
    assert "of 400 buses" in figure.axes[0].get_title("left")
    assert strokes(figure)["at its rating"] == 1 and sum(strokes(figure).values()) < 100
    assert "line 1" in [text.get_text() for text in figure.axes[0].texts]


def test_a_map_keeps_the_cases_own_places_and_finds_one_for_a_bus_without(tmp_path):
    angle = np.arange(200) * 2 * np.pi / 200
    x, y = 10 + 2 * np.cos(angle), 60 + np.sin(angle)  # a circle, since degrees of longitude are half as long there
    x[7] = np.nan
    figure = placed(pscopf.solve(ring_case(tmp_path / "ring.m", 200)), x, y).plot("network")
    assert sum(strokes(figure).values()) == 200
    point = drawn(figure, "below 50%").get_xydata() @ [1, 1j]
    point = point[np.isfinite(point)]
    radius = np.abs(point - complex(*(np.mean([own.min(), own.max()]) for own in (point.real, point.imag))))
    assert radius.min() > 0.99 * radius.max()


def test_coordinates_that_are_all_alike_give_the_schematic():
    result = result_of("corridor")
    alike, plain = (own.plot("network") for own in (placed(result, np.zeros(3), np.zeros(3)), result))
    np.testing.assert_array_equal(*(drawn(own, "at its rating").get_xydata() for own in (alike, plain)))


@pytest.mark.slow
def test_a_days_layers_add_up_to_its_demand_and_cost_and_an_infeasible_hour_is_marked():
    result = result_of("day with an infeasible hour")
    dispatch, cost = result.plot("dispatch"), result.plot("cost")
    np.testing.assert_allclose(drawn(dispatch, "generator 2").get_data().values, [42, 105, 0])
    np.testing.assert_allclose(drawn(cost, "total").get_data().values, [492.6, 2130, np.nan])
    np.testing.assert_allclose(drawn(result.plot("loading"), "worst state").get_data().values, [41.6 / 60, 1, np.nan])
    np.testing.assert_allclose(drawn(result.plot("redispatch"), "units down").get_data().values, [-63.4, -45, 0])
    (shade,) = drawn(cost, "infeasible").get_paths()
    np.testing.assert_allclose(shade.get_extents().intervalx, drawn(cost, "total").get_data().edges[2:], rtol=1e-12)
    assert "2030-01-07 01:00" in result.plot("network").axes[0].get_title("left")


def test_a_stores_level_is_drawn_by_period():
    result = result_of("day with a store")
    level = drawn(result.plot("storage"), "store cell").get_data().values
    np.testing.assert_allclose(level, result.data["level"].sel(store="cell"))
    assert level.max() > 8


def test_the_ladder_marks_the_rung_that_was_chosen():
    result = solved("calibrated")
    (chosen,) = drawn(result.plot("ladder"), "chosen").get_xydata()
    assert chosen == pytest.approx([result.certificate.observed_risk, result.objective])


def test_discarded_samples_are_drawn_outside_the_box():
    figure = solved("discarding").plot("wind")
    box = drawn(figure, "box covered").get_bbox().padded(1e-9)
    assert [box.contains(*point) for point in drawn(figure, "discarded").get_xydata()] == [False] * 3
    assert all(box.contains(*point) for point in drawn(figure, "sample").get_xydata())


def test_the_path_ends_at_the_objective():
    result = solved("discarding")
    assert result.plot("path").axes[0].lines[0].get_xydata()[-1] == pytest.approx([3, result.objective])


def test_a_cut_plot_says_so():
    assert "20 widest of 23 farms" in solved("many farms").plot("wind").axes[0].get_title("left")


@pytest.mark.parametrize(
    ("name", "kind", "complaint"),
    [
        ("robust", "price", "Did you mean 'prices'"),
        ("robust", "path", "not 'discarding'"),
        ("robust", "ladder", "no ladder"),
        ("robust", "storage", "no periods"),
        ("robust", "redispatch", "no unit moves"),
        ("no wind", "wind", "no samples"),
        ("infeasible", "dispatch", "infeasible. It has: network, wind"),
    ],
)
def test_a_plot_that_does_not_exist_is_explained(name, kind, complaint):
    with pytest.raises(pscopf.InputError, match=complaint):
        solved(name).plot(kind)


@pytest.mark.parametrize("name", ["$a$", r"$\bad{$", r"\$a\$", r"a\\$b$", "<b>&amp;", "風", "a\x00\x1b\uffffb"])
def test_a_name_is_drawn_as_it_is_written(name):
    with house_style():
        axes = blank(1.0)
        axes.set_xlabel(literal(name))
        texts = list(ElementTree.parse(io.BytesIO(svg(axes.figure))).getroot().itertext())
    assert name.replace("\x00\x1b\uffff", "\ufffd" * 3) in texts


def test_a_lattice_and_its_islands_are_laid_out_untangled():
    node = np.arange(36).reshape(6, 6)
    across, along = np.dstack([node[:, :-1], node[:, 1:]]), np.dstack([node[:-1], node[1:]])
    edges = np.vstack([across.reshape(-1, 2), along.reshape(-1, 2), [[36, 37], [36, 37], [37, 38]]])
    position = lay_out(40, edges)
    assert crossings(position, edges) == 0 and pdist(position).min() > 0.5
    assert crossings(np.array([[0, 0], [1, 1], [0, 1], [1, 0]]), np.array([[0, 1], [2, 3]])) == 1


@pytest.mark.slow
def test_plots_leave_pyplot_and_the_settings_alone(tmp_path):
    solved("discarding").save(tmp_path / "result.nc")
    script = """
import sys, matplotlib, pscopf
matplotlib.rcParams["axes.facecolor"] = "black"
before, result = dict(dict.items(matplotlib.rcParams)), pscopf.load_result("result.nc")
for kind in ("dispatch", "network", "prices", "wind", "path"):
    result.plot(kind)
result.to_html("report.html")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], cwd=tmp_path, check=True)
