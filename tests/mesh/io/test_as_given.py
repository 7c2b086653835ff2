"""Whatever part of a mesh is not used as given is refused or warned of, by name."""

import re
import shutil

import h5py
import numpy as np
import pytest
import pyvista as pv
from helpers import assert_same_summary, command

import roomfenicsx as rx
from roomfenicsx.mesh.io import files
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.parallel import world
from roomfenicsx.runtime.progress import collected_warnings

slow = pytest.mark.slow
# A room of 3 × 2, of which Surface 1 is the third at the left.
TWO_ZONES = """
Point(1) = {0, 0, 0, 1}; Point(2) = {1, 0, 0, 1}; Point(3) = {3, 0, 0, 1};
Point(4) = {3, 2, 0, 1}; Point(5) = {1, 2, 0, 1}; Point(6) = {0, 2, 0, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
"""
BAFFLE = """Point(7) = {2, 0.4, 0, 0.3}; Point(8) = {2, 1.6, 0, 0.3}; Line(8) = {7, 8}; Curve{8} In Surface{2};
Physical Curve("baffle") = {8}; Physical Curve("in") = {6}; Physical Curve("out") = {3};"""
# The same room as two squares of two triangles each.
POINTS = np.array([[0, 0], [1, 0], [3, 0], [3, 2], [1, 2], [0, 2]])
TRIANGLES = np.array([[0, 1, 4], [0, 4, 5], [1, 2, 3], [1, 3, 4]])


@pytest.fixture
def read(tmp_path, make_case):
    """The room of a mesh file with this text, the measures of some of its groups, and the warnings."""

    def read(name, text, groups=(), room=None, **tables):
        (tmp_path / name).write_text(text, encoding="utf-8")
        sensors = {f"s{i}": {"group": group} for i, group in enumerate(groups)}
        case = make_case(room={"mesh": name, **(room or {})}, air={"diffusivity": 1}, sensors=sensors, **tables)
        with collected_warnings() as warnings:
            made = Room(case, world())
        return made, [region.measure() for region in made.devices.values()], "\n".join(warnings)

    return read


def msh22(elements, names=(), points=POINTS):
    """Elements are (physical tag, nodes). All are in the elementary entity 0, as meshio writes them."""
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat", "$PhysicalNames", len(names), *names, "$EndPhysicalNames"]
    lines += ["$Nodes", len(points), *(f"{i} {x} {y} 0" for i, (x, y) in enumerate(points, 1)), "$EndNodes"]
    lines += ["$Elements", len(elements)]
    for i, (tag, nodes) in enumerate(elements, 1):
        lines.append(f"{i} {len(nodes) - 1} 2 {tag} 0 {' '.join(str(node + 1) for node in nodes)}")
    return "\n".join(map(str, [*lines, "$EndElements\n"]))


def xdmf(item, **attributes):
    """`item` writes an array, and gives its DataItem."""
    tags = [f'<Attribute Name="{n}" Center="Cell">{item(n, np.array(v))}</Attribute>' for n, v in attributes.items()]
    return f"""<Xdmf Version="3.0"><Domain><Grid>
    <Geometry GeometryType="XY">{item("points", (1.1 * POINTS).astype(np.float32))}</Geometry>
    <Topology TopologyType="Triangle">{item("cells", TRIANGLES)}</Topology>{"".join(tags)}</Grid></Domain></Xdmf>"""


def test_groups_that_share_an_entity_or_a_number(read):
    cells = list(zip([1, 1, 2, 2], TRIANGLES, strict=True))
    text = msh22([*cells, (1, [0, 1]), (5, [1, 2]), (5, [2, 3])])
    _, measures, warnings = read("m.msh", text, ["cells:1", 2, "facets:1", 5, 1])
    assert measures == pytest.approx([2, 4, 1, 4, 2])
    assert warnings.startswith("sensors.s4.group: '1' names 2 groups")
    assert warnings.endswith('Write "cells:1" to confirm it, or "facets:1".')


def test_loose_facets_are_matched_by_place(read):
    points = np.vstack([POINTS, [[3, 0], [3, 2]]])
    text = msh22([*((1, cell) for cell in TRIANGLES), (5, [0, 5]), (5, [6, 7])], points=points)
    assert read("m.msh", text, [5])[1:] == ([pytest.approx(4)], "")


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        ([(5, [0, 5]), (5, [6, 7])], r"the group door \(5\) has loose facets, as at \(3, 0.75\).*Coherence"),
        pytest.param([(0, [0, 5])], r"the group door \(5\) is named in the file, but has no.*SaveAll", marks=slow),
        pytest.param([(5, [8, 9])], r"the group door \(5\) lies outside the air", marks=slow),
    ],
)
def test_a_group_that_cannot_be_used_is_refused(read, elements, message):
    points = np.vstack([POINTS, [[3, 0], [3, 1.5], [9, 0], [9, 1]]])
    text = msh22([*((1, cell) for cell in TRIANGLES), *elements], ['1 5 "door"'], points)
    with pytest.raises(rx.InputError, match=f"boundaries.door.group: {message}"):
        read("m.msh", text, boundaries={"door": {"kind": "wall"}})


def test_a_script_gives_the_mesh_that_gmsh_would_save(read):
    script = TWO_ZONES + 'Transfinite Curve{:} = 2; Transfinite Surface{:}; Physical Surface("zone") = {1};'
    room, measures, warnings = read("m.geo", script + "Mesh.ScalingFactor = 0.01; Mesh 2; RefineMesh;", ["zone"])
    assert room.bounds == pytest.approx(np.array([[0, 0.03], [0, 0.02]]))
    assert (room.cell_count, measures) == (16, [pytest.approx(2e-4)])
    assert "8 cells, as at" in warnings
    assert "are in no group, and count as air" in warnings


@slow
def test_cell_size_is_in_the_scaled_units(read):
    room, _, warnings = read("m.geo", TWO_ZONES + "Mesh.ScalingFactor = 0.01;", room={"cell_size": 0.002})
    assert room.cell_count == pytest.approx(6e-4 / (np.sqrt(3) / 4 * 0.002**2), rel=0.2)
    assert not warnings


@pytest.mark.parametrize(
    "opening",
    [
        pytest.param('Merge "parts/box.stl";', marks=slow),
        'Merge StrCat("parts/", "box", ".stl"); ClassifySurfaces{0.7, 1, 0, Pi}; CreateGeometry;',
    ],
)
def test_a_room_inside_an_stl_surface(tmp_path, read, opening):
    (tmp_path / "parts").mkdir()
    pv.Box((0, 3, 0, 2, 0, 1), level=1).triangulate().save(tmp_path / "parts/box.stl")
    script = opening + "Surface Loop(1) = Surface{:}; Volume(1) = {1};"
    assert read("m.geo", script, room={"cell_size": 0.8})[0].air.measure() == pytest.approx(6)


@slow
def test_a_shape_whose_name_is_a_variable(tmp_path, read):
    read("a.geo", f'SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 1}}; Save "{tmp_path}/disk.brep";')
    room = read("m.geo", 'SetFactory("OpenCASCADE"); f = "disk.brep"; a() = ShapeFromFile(f);')[0]
    assert room.air.measure() == pytest.approx(np.pi, rel=1e-3)


@slow
def test_a_script_that_never_ends_is_stopped(read, monkeypatch):
    monkeypatch.setattr(files, "STALL_SECONDS", 4)
    with pytest.raises(rx.InputError, match=r"room\.mesh: m\.geo: Gmsh made no progress in 4 s"):
        read("m.geo", "Sleep 1000;")


@pytest.mark.parametrize("form", ["Binary", pytest.param("HDF", marks=slow)])
def test_xdmf_in_single_precision_with_any_tags(tmp_path, read, form):
    def item(name, array):
        if form == "HDF":
            with h5py.File(tmp_path / "m.h5", "a") as file:
                file[name] = array
        else:
            array.tofile(tmp_path / f"{name}.bin")
        number = f'DataType="{"Float" if array.dtype.kind == "f" else "Int"}" Precision="{array.itemsize}"'
        where = f"m.h5:/{name}" if form == "HDF" else f"{name}.bin"
        return f'<DataItem Format="{form}" {number} Dimensions="{" ".join(map(str, array.shape))}">{where}</DataItem>'

    text = xdmf(item, zones=[0, 0, -3, -3], parts=[7, 0, 0, 0])
    top = {"top": {"kind": "wall", "box": [[0, 3.3], [2.2, 2.2]]}}
    room, measures, warnings = read("m.xdmf", text, ["zones:0", -3, 7, "parts:0"], boundaries=top)
    assert measures == pytest.approx(1.21 * np.array([2, 4, 1, 5]))
    assert (room.boundaries["top"].measure(), warnings) == (pytest.approx(3.3), "")


@slow
def test_cells_that_touch_without_being_joined(read):
    points = np.vstack([POINTS, [[1, 0]]])
    cells = [[0, 1, 4], [0, 4, 5], [6, 2, 3], [6, 3, 4]]
    with pytest.raises(rx.InputError, match="the air falls into 2 separate pieces"):
        read("m.msh", msh22([(1, cell) for cell in cells], points=points))
    slit = TWO_ZONES.replace("{2, 3, 4, -7}", "{2, 3, 4, -8, -10}").replace("{1, 7, 5, 6}", "{1, 9, 8, 5, 6}")
    slit = slit.replace(
        "Line(7) = {2, 5};", "Point(7) = {1, 1, 0, 1}; Line(8) = {7, 5}; Line(9) = {2, 7}; Line(10) = {2, 7};"
    )
    slit += "Transfinite Curve{9, 10} = 4;"
    assert "touch without sharing nodes, so a wall stands between them" in read("m.geo", slit)[2]


def test_no_air_crosses_an_inner_wall(tmp_path, run):
    (tmp_path / "m.geo").write_text(TWO_ZONES + BAFFLE)
    boundaries = {
        "in": {"kind": "inlet", "velocity": ["y * (2 - y)", 0], "thermal": "fixed"},
        "out": {"kind": "outlet"},
        "baffle": {"kind": "wall", "temperature": 1},
    }
    probes = {"on": [2, 1], "before": [1.99, 1], "behind": [2.01, 1]}
    air = {"viscosity": 1, "diffusivity": 1}
    summary = run(room={"mesh": "m.geo"}, air=air, boundaries=boundaries, probes=probes).summary
    on, before, behind = summary["probes"].values()
    assert [*on["velocity"], on["temperature"]] == pytest.approx([0, 0, 1], abs=1e-10)
    assert before["pressure"] > behind["pressure"] + 10
    assert summary["flow"]["boundaries"]["out"]["flux"] == pytest.approx(4 / 3)


def test_what_a_script_or_a_box_loses_is_told(read):
    groups = 'Physical Curve("walls") = {1, 8}; Physical Curve("floor") = {2, 17}; Mesh 2; PartitionMesh 2; Exit;'
    sides = {"half": {"kind": "wall", "box": [[0, 0], [0, 2]]}, "floor": {"kind": "wall"}}
    script = TWO_ZONES.replace("Point(6) = {0, 2", "Point(6) = {0, 1") + BAFFLE + groups
    room, _, warnings = read("m.geo", script, boundaries=sides)
    assert [room.boundaries[name].measure() for name in sides] == pytest.approx([1, 2])
    expected = [
        "room.mesh: the group floor lists curve 17, which does not exist",
        "room.mesh: the group baffle (1) reaches into the air, as at (2, ",
        "room.mesh: the group walls (4) reaches into the air, as at (2, ",
        "boundaries.half.box: only 50% of it lies on the boundary",
    ]
    assert [line[: len(start)] for line, start in zip(warnings.splitlines(), expected, strict=True)] == expected


def test_a_partitioned_mesh_keeps_its_groups(read):
    text = msh22([(5, [0, 5]), *((7 + i // 2, cell) for i, cell in enumerate(TRIANGLES))])
    text = re.sub(r"(?m)^(\d) (\d) 2 (\d) 0 ", lambda m: f"{m[1]} {m[2]} 4 {m[3]} 1 1 {1 + int(m[1]) % 2} ", text)
    assert read("m.msh", text, groups=[5, 7, 8])[1:] == (pytest.approx([2, 2, 4]), "")


@slow
def test_inner_walls_that_cannot_stand(read):
    script = TWO_ZONES + 'Physical Curve("screen") = {7}; Physical Curve("gap") = {3, 7};'
    with pytest.raises(rx.InputError, match=r"screen\.group: .*cuts the air into pieces"):
        read("m.geo", script, boundaries={"screen": {"kind": "wall"}})
    room, _, warnings = read("m.geo", script, boundaries={"gap": {"kind": "outlet"}})
    assert room.boundaries["gap"].measure() == pytest.approx(2)
    assert "facets of the group gap (2) lie inside the air, and are no outlet" in warnings


@slow
def test_an_inner_wall_on_two_ranks_and_from_the_stored_case(tmp_path, make_case):
    (tmp_path / "room").mkdir()
    (tmp_path / "room/zones.geo").write_text(TWO_ZONES)
    (tmp_path / "room/m.geo").write_text('Include "zones.geo";\n' + BAFFLE)
    case = make_case(
        room={"mesh": "room/m.geo"},
        air={"diffusivity": 1},
        boundaries={"baffle": {"kind": "wall", "thermal": "insulated"}, "in": {"kind": "wall", "temperature": 1}},
        sensors={"point": {"box": [[2, 2], [1, 1]]}, "faces": {"boundary": "baffle"}},
    )
    first = rx.run_study(case, tmp_path / "one", figures=False)
    shutil.rmtree(tmp_path / "room")
    done = command("run", tmp_path / "one/case.toml", "-o", tmp_path / "two", "--no-figures", ranks=2)
    assert done.returncode == 0, done.stderr
    assert first.summary["mesh"]["measures"]["sensors.faces"] == pytest.approx(2.4)
    assert_same_summary(first.summary, rx.load_results(tmp_path / "two").summary)


def test_point_sensors_and_cells_of_positive_volume(run):
    walls = {"hot": {"kind": "wall", "box": [[0, 0], [0, 1], [0, 1]], "temperature": 8}}
    walls["cold"] = {"kind": "wall", "box": [[2, 2], [0, 1], [0, 1]]}
    sensors = {"wall": {"box": [[0.5, 0.5], [0, 0], [0.3, 0.3]]}, "air": {"box": [[1.5, 1.5], [0.2, 0.2], [0.3, 0.3]]}}
    room = {"size": [2, 1, 1], "cell_size": 0.5}
    results = run(room=room, air={"diffusivity": 1}, boundaries=walls, walls={"thermal": "insulated"}, sensors=sensors)
    assert results.summary["plant"]["steady_outputs"] == pytest.approx({"wall": 6, "air": 2})
    integrals = pv.read(results.path / "fields/flow.vtu").integrate_data()
    assert [integrals["Volume"][0], integrals["temperature"][0]] == pytest.approx([2, 8])
