"""`plot`, and the figures of the report."""

import math

import matplotlib
import numpy as np
import pint
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import subcutis
from subcutis._jobs.saved import _type
from subcutis._output import style
from support import stand_in

pytestmark = pytest.mark.filterwarnings("error")


def new_axes():
    return Figure(layout="constrained").subplots()


def drawn(axes):
    lines = [line.get_xydata() for line in axes.lines] + [bar.get_bbox().get_points() for bar in axes.patches]
    return lines + [part.get_array().filled(0) for part in axes.collections if part.get_array() is not None]


def faults(figure):
    """Legends that reach into a panel or a title, titles that meet, and either beyond the page."""
    figure.draw_without_rendering()
    panels = [axes for axes in figure.axes if axes.get_visible()]
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in panels))]
    titles = [t for axes in panels for t in (axes.title, axes._left_title) if t.get_text()]
    parts = [(part, part.get_window_extent().padded(-1)) for part in [*legends, *titles, *panels]]
    found = []
    for number, (part, box) in enumerate(parts[: -len(panels)]):
        found += [(part, other) for other, its in parts[number + 1 :] if box.overlaps(its)]
        found += [(part, figure)] * (not all(figure.bbox.contains(*corner) for corner in box.corners()))
    return found


def test_the_check_sees_a_legend_over_data():
    axes = new_axes()
    axes.plot([0, 1], label="line")
    axes.legend(loc="center")
    assert faults(axes.figure)
    style.legend(axes)
    assert not faults(axes.figure)


def report_faults(data):
    with matplotlib.style.context(["default", style.STYLE]):
        return {
            name: found for name, figure, _ in _type(data)._drawing().draw(data) if (found := faults(figure))
        }


@pytest.mark.parametrize("job", ["simulate", "window", "region"])
def test_no_legend_of_a_report_covers_anything(job, fresh):
    assert report_faults(fresh(job).dataset) == {}


def all_faults(data):
    kinds = _type(data)._drawing().views(data)
    views = {kind: faults(data.plot(new_axes(), kind=kind).figure) for kind in kinds}
    return report_faults(data) | {kind: found for kind, found in views.items() if found}


@pytest.mark.validation
def test_nor_does_one_in_any_figure_or_view_of_any_job(job, reopened):
    assert all_faults(reopened(job)) == {}


@pytest.mark.validation
def test_nor_one_of_what_the_release_saved(released):
    assert all_faults(released) == {}


def test_a_result_draws_the_same_into_given_axes_from_disk(job, fresh, reopened):
    axes, again, before = new_axes(), new_axes(), pyplot.get_fignums()
    assert fresh(job).plot(axes) is axes and reopened(job).plot(ax=again) is again
    assert drawn(axes) and axes.get_xlabel() and pyplot.get_fignums() == before
    for one, other in zip(drawn(axes), drawn(again), strict=True):
        np.testing.assert_array_equal(one, other)


def test_what_the_release_saved_draws(released):
    assert drawn(released.plot(new_axes()))


def test_plot_makes_one_figure_and_changes_no_setting(fresh):
    with matplotlib.rc_context({"font.size": 14, "lines.linewidth": 4}):
        pyplot.close(pyplot.figure())  # which settles the backend, as any first figure does
        settings, before = dict(matplotlib.rcParams), pyplot.get_fignums()
        axes = fresh("simulate").plot()
        assert pyplot.get_fignums() == [*before, axes.figure.number] and dict(matplotlib.rcParams) == settings
        assert axes.lines[0].get_linewidth() == 4
        axes.set_title("A title of my own")
        assert not faults(axes.figure)
        pyplot.close(axes.figure)


@pytest.mark.parametrize("job", ["simulate", "solve", "compare", "compare-problem", "sweep-problem"])
def test_no_line_joins_a_few_output_times(job, reopened):
    for kind in ("glucose", "insulin-uptake", "concentration", "uptake-rate", "difference"):
        if kind in _type(reopened(job))._drawing().views(reopened(job)):
            lines = reopened(job).plot(new_axes(), kind=kind).lines
            counts = {len(line.get_xdata()) for line in lines if line.get_linestyle() != "None"}
            assert min(counts - {2}) > 50, kind  # two points are a level or an event


def test_the_line_is_the_true_curve_between_the_output_times(reopened):
    line, dots = reopened("solve").plot(new_axes(), probe="<script>alert(1)</script>").lines
    times, values = line.get_xydata().T
    exact = stand_in.free_space(1e6, 80, math.hypot(10, 8), times / 1e3) / 602214.076
    np.testing.assert_allclose(values, exact, rtol=1e-6, atol=1e-30)
    assert len(dots.get_xdata()) == 10
    times, values = reopened("simulate").plot(new_axes(), kind="insulin-uptake").lines[0].get_xydata().T
    np.testing.assert_allclose(values, -1e8 * np.expm1(-np.maximum(times - 1, 0) / 10), atol=1)


def test_output_times_with_no_curve_are_not_joined(reopened):
    [dots] = reopened("released-simulate").plot(new_axes(), kind="uptake").lines
    assert (dots.get_linestyle(), len(dots.get_xdata())) == ("None", 4)


def test_a_second_result_in_the_same_axes_keeps_their_unit_and_gets_its_own_colour(fresh):
    axes = new_axes()
    axes.set_xlabel("Time (min)")
    fresh("simulate").plot(axes)
    count, higher = len(axes.lines), fresh("simulate").dataset.copy(deep=True)
    higher["curve_mM"] *= 10
    subcutis.Run._plot(higher, axes, None, {})
    first, second = axes.lines[0], axes.lines[count]
    assert first.get_xdata()[-1] == second.get_xdata()[-1] == 1 and first.get_color() != second.get_color()
    assert axes.get_ylim()[1] > second.get_ydata().max() and not faults(axes.figure)


def test_a_map_is_drawn_at_the_chosen_time(fresh):
    maps = fresh("snapshot")
    for where, number in (({}, 1), ({"time_s": 5}, 0), ({"time_s": pint.Quantity(5000, "ms")}, 0)):
        image = maps.plot(new_axes(), **where).collections[0]
        assert image.get_array().max() == np.nanmax(maps.concentration_mM[number])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "uptak"}, "Did you mean 'uptake'"),
        ({"time_s": 7}, "Choose from: 5, 9"),
        ({"time_s": pint.Quantity(5, "m")}, "a value in s"),
        ({"colour": "red"}, "no option 'colour'"),
        ({"ax": "uptake"}, "kind="),
    ],
)
def test_a_wrong_option_is_refused_before_a_figure_opens(fresh, options, message):
    before = pyplot.get_fignums()
    with pytest.raises(subcutis.InputError, match=message):
        fresh("snapshot").plot(**options)
    assert pyplot.get_fignums() == before


def test_xarrays_own_plots_stay(reopened):
    data = reopened("released-window")
    ours, plain = (d.plot.scatter(x="injection_s", y="peak_mM", ax=new_axes()) for d in (data, data.dataset))
    assert ours.get_offsets().tolist() == plain.get_offsets().tolist() != []


@pytest.mark.validation
def test_in_a_notebook_each_plot_shows_once_and_so_do_the_users_own(fresh, tmp_path):
    import nbclient
    import nbformat

    subcutis.save(fresh("window"), tmp_path)
    images = {
        f"import subcutis; result = subcutis.load_result({str(tmp_path)!r}); result": 0,
        "result.plot()": 1,
        "from matplotlib import pyplot; pyplot.plot([1, 2])": 1,
        "_, (a, b) = pyplot.subplots(1, 2); result.plot(a); result.plot(b, kind='glucose');": 1,
        "subcutis.solve('channel').plot(); pyplot.show()": 1,
        "1 + 1": 0,
    }
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in images])
    nbclient.NotebookClient(book, kernel_name="python3").execute()
    shown = [[kind for output in cell.outputs for kind in output.get("data", ())] for cell in book.cells]
    assert [kinds.count("image/png") for kinds in shown] == list(images.values())
    assert "text/html" in shown[0]
