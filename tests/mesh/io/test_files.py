import dolfinx
import gmsh
import numpy as np
import pytest
import pyvista as pv
from helpers import ROOT, assert_same_summary, command

import roomfenicsx as rx
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.parallel import world

SQUARE = """
Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.3}; Point(3) = {1, 1, 0, 0.3}; Point(4) = {0, 1, 0, 0.3};
Point(5) = {0.4, 0, 0, 0.3}; Point(6) = {0.6, 1, 0, 0.3};
Line(1) = {1, 5}; Line(2) = {5, 2}; Line(3) = {2, 3}; Line(4) = {3, 6}; Line(5) = {6, 4}; Line(6) = {4, 1};
Line(7) = {5, 6};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
"""
GROUPS_2D = """Physical Surface("air", 1) = {1, 2}; Physical Surface("near", 9) = {1};
Physical Curve("Kühl", 1) = {6}; Physical Curve("hot", 2) = {3}; Physical Curve("inside", 3) = {7};"""
GROUPS_3D = """Physical Volume("air", 1) = {1, 2};
Physical Surface("Kühl", 1) = Surface In BoundingBox{-1, -1, -1, 0.01, 2, 2};
Physical Surface("hot", 2) = Surface In BoundingBox{0.99, -1, -1, 2, 2, 2};"""
QUADRILATERALS = "Mesh.SubdivisionAlgorithm = 1;"
SCRIPTS = {
    "triangle": SQUARE + GROUPS_2D,
    "quadrilateral": SQUARE + QUADRILATERALS + GROUPS_2D,
    "mixed": SQUARE + "Recombine Surface{1};" + GROUPS_2D,
    "tetrahedron": SQUARE + "Extrude {0, 0, 1} { Surface{1, 2}; }" + GROUPS_3D,
    "hexahedron": SQUARE + "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};"
    "Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; }" + GROUPS_3D,
}


def write_msh(path, script, version=4.1, binary=False, order=1, incomplete=False):
    path.with_suffix(".geo").write_text(script + "\n", encoding="utf-8")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(path.with_suffix(".geo")))
    options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": order, "SecondOrderIncomplete": incomplete}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


def slab(mesh, dimension=2, cold="KÜHL", **room):
    """Conduction from θ = 1 at x = 1 to θ = 0 at x = 0, so that θ = x."""
    return {
        "room": {"mesh": mesh, **room},
        "air": {"diffusivity": 1},
        "boundaries": {"cold": {"kind": "wall", "group": cold}, "hot": {"kind": "wall", "group": 2, "temperature": 1}},
        "walls": {"thermal": "insulated"},
        "sensors": {"cut": {"box": [[0.13, 0.71], [0.22, 0.57], [0.3, 0.41]][:dimension]}},
        "probes": {"p": [0.37] * dimension},
    }


@pytest.mark.parametrize(
    ("cells", "version", "binary", "order"),
    [
        ("triangle", 2.2, False, 1),
        ("triangle", 4.1, True, 2),
        ("quadrilateral", 2.2, True, 2),
        ("mixed", 4.1, False, 2),
        ("tetrahedron", 4.1, False, 2),
        ("hexahedron", 2.2, False, 1),
        ("hexahedron", 4.1, True, 2),
    ],
)
def test_formats_and_cell_types(tmp_path, run, cells, version, binary, order):
    dimension = 3 if cells.endswith("hedron") else 2
    write_msh(tmp_path / "mon été.msh", SCRIPTS[cells], version, binary, order)
    results = run(**slab("mon été.msh", dimension))
    summary = results.summary
    assert summary["mesh"]["measures"]["sensors.cut"] == pytest.approx(
        np.prod([0.58, 0.35, 0.11][:dimension]), rel=0.005
    )
    assert summary["plant"]["steady_outputs"]["cut"] == pytest.approx(0.42, rel=1e-3)
    assert summary["probes"]["p"]["temperature"] == pytest.approx(0.37)
    assert summary["plant"]["eigenvalues"][0][0] == pytest.approx(-(np.pi**2), rel=2e-3)
    assert any("split into triangles" in text for text in summary["warnings"]) == (cells == "mixed")
    grid = pv.read(results.path / "fields/flow.vtu")
    assert grid.integrate_data()["Area" if dimension == 2 else "Volume"][0] == pytest.approx(1)
    assert grid["temperature"] == pytest.approx(grid.points[:, 0])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("Disk(1) = {0, 0, 0, 1};", {}),
        ("Disk(1) = {0, 0, 0, 1};" + QUADRILATERALS, {"incomplete": True}),
        ("Sphere(1) = {0, 0, 0, 1};", {}),
    ],
)
def test_curved_cells_and_seeded_boxes(tmp_path, make_case, shape, options):
    dimension, kind = (3, "Volume") if "Sphere" in shape else (2, "Surface")
    script = f'SetFactory("OpenCASCADE"); {shape} Mesh.MeshSizeMax = 0.4; Physical {kind}(1) = {{1}};'
    write_msh(tmp_path / "round.msh", script, order=2, **options)
    room = Room(make_case(room={"mesh": "round.msh"}, air={"diffusivity": 1}), world())
    assert room.air.measure() == pytest.approx(np.pi * (4 / 3) ** (dimension - 2), rel=1e-3)
    random = np.random.default_rng(0)
    for _ in range(10):
        box = np.sort(random.uniform(-0.57, 0.57, (dimension, 2)))
        assert room.air.within(box, 1e-12).measure() == pytest.approx(np.ptp(box, axis=1).prod(), rel=0.005)
    cap = np.array([[0.5, 2]] + [[-2, 2]] * (dimension - 1))
    wall = Region.of_facets(room.space, room.exterior).within(cap, 1e-12)
    assert wall.measure() == pytest.approx(2 * np.pi / 3 if dimension == 2 else np.pi, rel=0.005)


def test_region_and_inner_groups(tmp_path, run):
    (tmp_path / "s.geo").write_text(SCRIPTS["triangle"], encoding="cp1252")
    tables = slab("s.geo") | {"sensors": {"line": {"group": "inside"}, "zone": {"group": "near"}}}
    assert run(**tables).summary["plant"]["steady_outputs"] == pytest.approx({"line": 0.5, "zone": 0.76 / 3})
    tables = {"room": {"mesh": "s.geo", "region": "near"}, "air": {"diffusivity": 1}}
    summary = run(**tables, boundaries={"inside": {"kind": "wall"}}, sensors={"all": {"group": "air"}}).summary
    assert summary["mesh"]["measures"]["sensors.all"] == pytest.approx(0.5)


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_xdmf_from_dolfinx(tmp_path, run, cell_type):
    dimension = 2 if cell_type == "triangle" else 3
    create = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(world(), *[3] * dimension, cell_type=dolfinx.mesh.CellType[cell_type])
    mesh.topology.create_connectivity(dimension - 1, dimension)
    facets = dolfinx.mesh.locate_entities_boundary(
        mesh, dimension - 1, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1)
    )
    values = 1 + dolfinx.mesh.compute_midpoints(mesh, dimension - 1, facets)[:, 0].round().astype(np.int32)
    with dolfinx.io.XDMFFile(world(), tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, dimension - 1, facets, values), mesh.geometry)
    results = run(**slab("m.xdmf", dimension, cold=1))
    assert results.summary["probes"]["p"]["temperature"] == pytest.approx(0.37)
    assert sorted(path.name for path in (results.path / "inputs").iterdir()) == ["m.h5", "m.xdmf"]


@pytest.mark.parametrize(
    ("spoil", "cold", "message"),
    [
        (lambda data: data[: len(data) * 3 // 4], 1, "room.mesh: s.msh: it is cut short"),
        (lambda data: data.replace(b"$Nodes\n", b"$Nodes\nx"), 1, "room.mesh: "),
        (lambda data: b'Printf("ran");', 1, "room.mesh: .*does not start with"),
        (lambda data: data, "kuhl", "boundaries.cold.group: .*Did you mean 'Kühl'. Choose from: Kühl, hot, inside"),
        (lambda data: data, "inside", "boundaries.cold.group: .*lies inside the air"),
    ],
)
def test_bad_meshes(tmp_path, run, spoil, cold, message):
    write_msh(path := tmp_path / "s.msh", SCRIPTS["triangle"])
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(rx.InputError, match=message):
        run(**slab("s.msh", cold=cold))


@pytest.mark.parametrize(
    ("script", "room", "message"),
    [
        (SQUARE, {}, "boundaries.cold.group: the mesh has no group of facets 'KÜHL'. Add a physical group"),
        (SQUARE + "Lien(9) = {1, 2};", {}, "s.geo.*syntax error"),
        (SCRIPTS["triangle"], {"cell_size": 1e-7}, "room.cell_size: .*would have about"),
        (SCRIPTS["triangle"].replace("0.3", "1e-7"), {}, "would have about"),
        (SCRIPTS["triangle"], {"region": "fluid"}, "room.region: .*Choose from: air, near"),
    ],
    ids=["no groups", "syntax", "fine case", "fine script", "region"],
)
def test_bad_scripts(tmp_path, run, script, room, message):
    (tmp_path / "s.geo").write_text(script, encoding="utf-8")
    with pytest.raises(rx.InputError, match=message):
        run(**slab("s.geo", **room))


@pytest.mark.slow
def test_gmsh_room_on_two_ranks(tmp_path):
    for ranks in (1, 2):
        done = command(
            "run",
            ROOT / "meshes/hall.toml",
            "-o",
            tmp_path / str(ranks),
            "--no-figures",
            "--set",
            "room.cell_size=0.5",
            ranks=ranks,
        )
        assert done.returncode == 0, done.stderr
    assert_same_summary(*(rx.load_results(tmp_path / str(ranks)).summary for ranks in (1, 2)))
