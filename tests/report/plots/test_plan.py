import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from roomfenicsx.report.marks import read_marks
from roomfenicsx.report.plots import panels, plan
from roomfenicsx.report.words.units import Unit


def box(role, name, x, y):
    corners = [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]]
    return {"role": role, "name": name, "segments": [[a, b] for a, b in itertools.pairwise([*corners, corners[0]])]}


def crowded(width):
    """Four marks on one stretch of wall."""
    stretch = [[[0, 0.1], [0, 0.4]]]
    marks = [
        {"role": role, "name": name, "segments": stretch}
        for role, name in [("wall", "window"), ("disturbance", "cold draught")]
    ]
    marks += [box("wall", "walls", [0, width], [0, 1]), box("actuator", "heater", [0, 0.05], [0.1, 0.4])]
    return {"bounds": [[0, width], [0, 1]], "marks": [*marks, box("sensor", "x" * 200, [0.02, 0.1], [0.2, 0.3])]}


@pytest.mark.parametrize("width", [0.3, 1, 8])
def test_labels_neither_overlap_nor_leave_the_picture(width):
    with panels.drawing():
        plan.draw_layout(crowded(width), Unit("m"), figure := Figure())
        panels.image_of(figure)
    (axes,) = figure.axes
    boxes = [text.get_window_extent() for text in (*axes.texts, axes.xaxis.label, axes.yaxis.label, axes.get_legend())]
    assert len(axes.texts) == 4 and axes.get_ylabel() == "y (m)"
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for extent in boxes for corner in extent.corners())
    assert [text.get_text().strip() for text in axes.get_legend().texts] == [
        "named wall",
        "actuator",
        "disturbance",
        "sensor",
    ]


def test_a_disturbance_lets_the_wall_under_it_show():
    marks = {mark.name: mark for mark in read_marks(crowded(1))}
    assert list(marks).index("window") < list(marks).index("cold draught")
    drawn = np.linalg.norm(np.diff(marks["cold draught"].strokes(1), axis=1), axis=2).sum()
    assert drawn == pytest.approx(0.3 / 2, rel=0.15) and marks["window"].width > 3 * marks["cold draught"].width
