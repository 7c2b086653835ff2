import itertools

import numpy as np
import pytest
import tomli_w
from helpers import python

import roomfenicsx as rx
from roomfenicsx.mesh.enclosure.patches import patches_of
from roomfenicsx.mesh.enclosure.view_factors import angle_factors, view_factors
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.parallel import world

RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("air") = {3};
Physical Curve("inner") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
"""
SHELL = """SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 2}; Sphere(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Physical Volume("air") = {3};
Physical Surface("inner") = Surface In BoundingBox{-1.1, -1.1, -1.1, 1.1, 1.1, 1.1};
"""
# A room of 4 × 2, with a screen of height 1 and no thickness on the middle of its floor.
SCREEN = """Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {4, 0, 0};
Point(4) = {4, 2, 0}; Point(5) = {0, 2, 0}; Point(6) = {2, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1}; Line(6) = {2, 6};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve{6} In Surface{1};
Physical Surface("air") = {1}; Physical Curve("screen") = {6};
Physical Curve("left") = {5}; Physical Curve("right") = {3}; Physical Curve("floor") = {1, 2};
"""
BLOCK = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};
Physical Volume("air") = {1}; Physical Surface("left") = {1}; Physical Surface("right") = {2};
"""


def case_of(folder, room, boundaries):
    tables = {"room": room, "air": {"viscosity": 1, "diffusivity": 1}, "boundaries": boundaries}
    (folder / "case.toml").write_text(tomli_w.dumps(tables))
    return rx.load_case(folder / "case.toml")


def grid(folder, size, cell_size, obstacles=()):
    """A box whose faces are the boundaries x0, x1, y0 and so on."""
    faces = {}
    for axis, end in itertools.product(range(len(size)), (0, 1)):
        box = [[end * length] * 2 if other == axis else [0, length] for other, length in enumerate(size)]
        faces[f"{'xyz'[axis]}{end}"] = {"kind": "wall", "box": box}
    return case_of(folder, {"size": size, "cell_size": cell_size, "obstacles": list(obstacles)}, faces)


def meshed(folder, text, cell_size, *groups):
    (folder / "room.geo").write_text(text)
    room = {"mesh": str(folder / "room.geo"), "cell_size": cell_size}
    return case_of(folder, room, {name: {"kind": "wall"} for name in groups})


def enclosure(case):
    """The patches and their S, after a test of all that holds for any room."""
    room = Room(case, world())
    patches = patches_of(room)
    S = view_factors(patches)
    assert len(S) <= 250
    assert np.array_equal(S, S.T)
    assert S.min() >= 0
    assert S.sum(axis=1) == pytest.approx(patches.areas, rel=1e-12)
    for name, facets in room.facets.items():
        assert {patches.boundaries[p] for p in patches.of_facet[np.isin(room.exterior, facets)]} <= {name}
    for patch in range(0, len(S), 7):
        region = Region.of_facets(room.space, room.exterior[patches.of_facet == patch])
        assert patches.areas[patch] == pytest.approx(region.measure(), rel=1e-12)
        normal = region.integral(lambda at: at.normals, (room.dimension,)) / region.measure()
        assert normal @ patches.normals[patch] > 0.95
    return patches, S


def on(patches, name):
    return np.array(patches.boundaries) == name


def factor(patches, S, source, target):
    return S[on(patches, source)][:, on(patches, target)].sum() / patches.areas[on(patches, source)].sum()


def parallel(a, b, distance):
    """Between aligned rectangles a × b (Incropera, table 13.2)."""
    x, y = a / distance, b / distance
    p, q = np.hypot(1, x), np.hypot(1, y)
    terms = np.log(p * q / np.hypot(p, y)) + x * q * np.arctan(x / q) + y * p * np.arctan(y / p)
    return 2 / (np.pi * x * y) * (terms - x * np.arctan(x) - y * np.arctan(y))


def perpendicular(edge, width, height):
    """From a rectangle edge × width to one edge × height that stands on it (Incropera, table 13.2)."""
    w, h = width / edge, height / edge
    r = np.hypot(w, h)
    logs = np.log((1 + w**2) * (1 + h**2) / (1 + r**2))
    logs += sum(s**2 * np.log(s**2 * (1 + r**2) / ((1 + s**2) * r**2)) for s in (w, h))
    return (w * np.arctan(1 / w) + h * np.arctan(1 / h) - r * np.arctan(1 / r) + logs / 4) / (np.pi * w)


@pytest.mark.parametrize(("size", "cell_size"), [([1, 1, 1], 1), ([5, 4, 2.7], 0.5), ([10, 2, 2.5], 0.5)])
def test_the_faces_of_a_box(tmp_path, size, cell_size):
    patches, S = enclosure(grid(tmp_path, size, cell_size))
    for i, j, k in itertools.permutations(range(3)):
        source, opposite, beside = f"{'xyz'[i]}0", f"{'xyz'[i]}1", f"{'xyz'[j]}1"
        assert factor(patches, S, source, opposite) == pytest.approx(parallel(size[j], size[k], size[i]), rel=0.01)
        assert factor(patches, S, source, beside) == pytest.approx(perpendicular(size[k], size[j], size[i]), rel=0.01)


def test_an_ordinary_room_has_patches_of_about_a_metre(tmp_path):
    patches = patches_of(Room(grid(tmp_path, [5, 4, 2.7], 0.35), world()))
    assert 1 <= np.sqrt(np.median(patches.areas)) <= 1.5
    assert patches.areas[on(patches, "z1")] @ patches.centres[on(patches, "z1")] / 20 == pytest.approx([2.5, 2, 2.7])


def test_hexahedra(tmp_path):
    patches, S = enclosure(meshed(tmp_path, BLOCK, 1, "left", "right"))
    assert factor(patches, S, "left", "right") == pytest.approx(parallel(1, 1, 1), rel=0.01)


@pytest.mark.parametrize("cell_size", [4, 0.2])
def test_crossed_strings(tmp_path, cell_size):
    patches, S = enclosure(grid(tmp_path, [4, 3], cell_size))
    assert factor(patches, S, "y0", "y1") == pytest.approx((5 - 3) / 4, rel=0.002)
    assert factor(patches, S, "y0", "x0") == pytest.approx((4 + 3 - 5) / 8, rel=0.002)


def test_an_obstacle_blocks_the_view(tmp_path):
    patches, S = enclosure(grid(tmp_path, [4, 2], 0.5, [[[1.5, 2.5], [0, 1]]]))
    crossed, lower, upper = np.hypot(1.5, 1) + np.hypot(2.5, 1), 2 * np.hypot(1.5, 1) + 1, 4
    assert factor(patches, S, "x0", "x1") == pytest.approx((2 * crossed - lower - upper) / 4, rel=0.01)
    assert factor(patches, S, "y0", "y0") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("cells", ["", "Recombine Surface{1};\n"])
def test_a_thin_wall_has_two_faces_and_casts_a_shadow(tmp_path, cells):
    patches, S = enclosure(meshed(tmp_path, SCREEN + cells, 0.3, "screen", "left", "right", "floor"))
    assert factor(patches, S, "left", "right") == pytest.approx((2 * np.hypot(2, 1) - 4) / 4, rel=0.01)
    near, far = (on(patches, "screen") & (side * patches.normals[:, 0] > 0) for side in (1, -1))
    assert S[near][:, on(patches, "left")].sum() == pytest.approx((np.hypot(2, 2) - 2) / 2, rel=0.01)
    assert not S[far][:, on(patches, "left")].any()
    assert not S[np.ix_(near, on(patches, "floor") & (patches.centres[:, 0] > 2))].any()
    shares = angle_factors(patches, np.array([[2, 0.5]]), np.ones(1))
    assert [shares[near].sum(), shares[far].sum()] == pytest.approx([0.25, 0.25], abs=0.01)


@pytest.mark.parametrize(("text", "dimension"), [(RING, 2), (SHELL, 3)], ids=["circles", "spheres"])
def test_concentric_curved_walls(tmp_path, text, dimension):
    case = meshed(tmp_path, text, 0.5, "inner")
    patches, S = enclosure(case)
    assert patches.areas[on(patches, "inner")].sum() == pytest.approx(2 * (dimension - 1) * np.pi, rel=0.002)
    assert factor(patches, S, "inner", case.rest_name) == pytest.approx(1, rel=0.002)
    assert factor(patches, S, case.rest_name, case.rest_name) == pytest.approx(1 - 0.5 ** (dimension - 1), rel=0.01)
    # From the outer wall, the inner one fills a cone with a half angle of 30°.
    shares = angle_factors(patches, 2 * np.ones((1, dimension)) / np.sqrt(dimension), np.ones(1))
    expected = 1 / 6 if dimension == 2 else (1 - np.cos(np.pi / 6)) / 2
    assert shares[on(patches, "inner")].sum() == pytest.approx(expected, rel=0.02)


def test_many_obstacles_share_patches(tmp_path):
    desks = [[[x, x + 0.5], [y, y + 0.5], [0, 0.5]] for x in np.arange(0.5, 8) for y in np.arange(0.5, 7)]
    patches, S = enclosure(grid(tmp_path, [8.5, 7.5, 1.5], 0.5, np.array(desks).tolist()))
    assert len(S) > 100
    assert factor(patches, S, "z1", "z1") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("point", [[1, 1.5, 0.6], [1, 1.5, 0], [0, 1.5, 0], [0, 0, 0]])
def test_a_sphere_sees_the_ceiling_by_its_solid_angle(tmp_path, point):
    patches = patches_of(Room(grid(tmp_path, [4, 3, 2], 1), world()))
    shares = angle_factors(patches, np.array([point], float), np.ones(1))
    x, y, h = point[0], point[1], 2 - point[2]
    angle = sum(np.arctan(a * b / (h * np.linalg.norm([a, b, h]))) for a in (x, 4 - x) for b in (y, 3 - y))
    assert shares.sum() == pytest.approx(1)
    assert shares[on(patches, "z1")].sum() == pytest.approx(angle / (4 * np.pi), rel=0.01)


def test_spheres_in_a_section_are_averaged_with_their_weights(tmp_path):
    patches = patches_of(Room(grid(tmp_path, [4, 2], 1), world()))
    shares = angle_factors(patches, np.array([[2, 1], [3, 0.5], [2, 0]]), np.array([6, 0, 2]))
    assert shares[on(patches, "y0")].sum() == pytest.approx(0.75 * np.arctan(2) / np.pi + 0.25 * 0.5, rel=0.002)
    with pytest.raises(ValueError, match="outside the air"):
        angle_factors(patches, np.array([[5.0, 1]]), np.ones(1))


ON_RANKS = """
import sys
import numpy as np
import roomfenicsx as rx
from mpi4py import MPI
from roomfenicsx.mesh.enclosure.patches import patches_of
from roomfenicsx.mesh.enclosure.view_factors import angle_factors, view_factors
from roomfenicsx.mesh.regions import Region
from roomfenicsx.mesh.room import Room

for path in sys.argv[1:]:
    case = rx.load_case(path)
    room = Room(case, MPI.COMM_WORLD)
    shared, alone = patches_of(room), patches_of(Room(case, MPI.COMM_SELF))
    assert shared.boundaries == alone.boundaries
    for results in (
        lambda p: p.areas, lambda p: p.centres, view_factors, lambda p: angle_factors(p, p.centres[:1], np.ones(1))
    ):
        assert np.allclose(results(shared), results(alone), rtol=0, atol=1e-12)
    for patch in range(0, len(shared.areas), 5):
        region = Region.of_facets(room.space, room.exterior[shared.of_facet == patch])
        assert np.isclose(region.measure(), shared.areas[patch])
"""


def test_two_ranks_give_what_one_does(tmp_path):
    (tmp_path / "grid").mkdir()
    windowed = grid(tmp_path / "grid", [3, 2, 2], 0.5, [[[1, 2], [0.5, 1], [0, 1]]]).path
    window = '[boundaries.window]\nkind = "wall"\nbox = [[0, 0], [0.5, 1], [1, 1.5]]\n'
    windowed.write_text(windowed.read_text() + window)
    screened = meshed(tmp_path, SCREEN + "Recombine Surface{1};\n", 0.4, "screen").path
    done = python("-c", ON_RANKS, windowed, screened, ranks=2, timeout=60)
    assert done.returncode == 0, done.stderr
