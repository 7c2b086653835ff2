import itertools

import numpy as np
import pytest
from helpers import si_room

import roomfenicsx as rx
from roomfenicsx.mesh.outline import layout
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.parallel import world


def room_with(make_case, spans, **tables):
    """A room whose right side has walls over these heights."""
    walls = {name: {"kind": "wall", "box": [[3, 3], span]} for name, span in spans.items()}
    return Room(make_case(**si_room(boundaries=walls, **tables)), world())


@pytest.mark.parametrize("order", list(itertools.permutations(["facade", "frame", "pane"])))
def test_the_inner_boundary_wins_in_any_order(make_case, order):
    spans = {"facade": [0, 2], "frame": [0.5, 1.7], "pane": [0.6, 1.7]}
    room = room_with(make_case, {name: spans[name] for name in order})
    lengths = {"facade": 0.8, "frame": 0.1, "pane": 1.1, room.case.rest_name: 8}
    assert {name: region.measure() for name, region in room.boundaries.items()} == pytest.approx(lengths)
    drawn = {mark["name"]: np.abs(np.diff(mark["segments"], axis=1)).sum() for mark in layout(room)["marks"]}
    assert {name: drawn[name] for name in lengths} == pytest.approx(lengths)


def test_a_device_on_the_outer_boundary_leaves_out_the_inner_one_and_a_box_does_not(make_case):
    actuators = {"named": {"boundary": "facade"}, "boxed": {"box": [[3, 3], [0, 2]]}}
    room = room_with(make_case, {"facade": [0, 2], "pane": [0.5, 1]}, actuators=actuators)
    assert [room.devices[f"actuators.{name}"].measure() for name in actuators] == pytest.approx([1.5, 2])


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ({"a": [0, 2], "b": [0, 1], "c": [0.5, 1.5]}, "boundaries.c: overlaps boundaries.b in part"),
        ({"a": [0, 1], "b": [0, 1]}, "boundaries.b: overlaps boundaries.a exactly"),
        ({"a": [0, 1], "b": [0, 2], "c": [1, 2]}, "boundaries.b: the boundaries inside it cover all of it"),
    ],
)
def test_other_overlaps_are_refused(make_case, spans, message):
    with pytest.raises(rx.InputError, match=message):
        room_with(make_case, spans)
