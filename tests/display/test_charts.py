"""A chart's two renderings."""

import re
from xml.etree import ElementTree

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hdmc.display.charts import MARKERS, Axis, Chart, Pane, Style, axis_for
from hdmc.display.figures import figure_of
from hdmc.display.svg import svg_of


def test_a_point_is_in_the_same_place_in_both_and_text_is_escaped():
    pane = Pane("<script> & 'x'", Axis(1, 1000, [(10, "10")], log=True), axis_for([-3, 8], "height"))
    pane.add([20, 300, np.nan], [-1, 5, 2], Style("red"))
    for k, marker in enumerate(MARKERS + "x_"):
        pane.add([2 + k], [k - 2], Style("blue", marker, ""))
    chart = Chart([[Pane(), pane]], [("_first", Style("blue", "o"))])
    root, figure = ElementTree.fromstring(svg_of(chart)), figure_of(chart)
    assert "<script> & 'x'" in [each.text for each in root.iter()]
    (path,) = (each.get("d") for each in root.iter() if each.get("stroke") == "red")
    from_top = figure.axes[1].transData.transform([(20, -1), (300, 5)]) * 72 / figure.dpi * [1, -1] + [0, chart.height]
    np.testing.assert_allclose(np.array(re.findall(r"\d+", path), float) / 3, from_top.ravel(), atol=0.2)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e12, 1e12).map(lambda x: round(x, 9)), min_size=1, max_size=4), st.booleans())
def test_an_axis_holds_its_values_and_a_few_distinct_ticks(values, log):
    axis, shown = axis_for(values, log=log), [each for each in values if each > 0 or not log]
    assert all(axis.low <= each <= axis.high for each in [*shown, *(tick for tick, _ in axis.ticks)])
    assert not shown or 1 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 7
