"""OpenFOAM cases as they are stored, against OpenFOAM's own fluxes."""

import gzip
import re
import shutil

import numpy as np
import pytest
from helpers import DATA, ROOT, assert_same_summary, command

import roomfenicsx as rx
from roomfenicsx.physics.cfd.foam_fields import patch_fluxes, unit_of
from roomfenicsx.runtime.progress import collected_warnings

slow = pytest.mark.slow
ANNEX20 = ROOT / "demos/cfd/annex20.toml"
INLET = {"kind": "inlet", "box": [[0, 0], [0, 1]], "thermal": "inflow"}
OUTLET = {"kind": "outlet", "box": [[2, 2], [0, 1]]}
BAFFLED = {
    "room": {"size": [2, 1], "cell_size": 0.25},
    "flow": {"file": "room.foam", "eddy_viscosity": False},
    "air": {"diffusivity": 0.1},
    "boundaries": {
        "in": INLET,
        "low": OUTLET | {"box": [[2, 2], [0, 0.5]]},
        "high": OUTLET | {"box": [[2, 2], [0.5, 1]]},
    },
    "walls": {"thermal": "insulated"},
}


def write_foam_file(folder, name, kind, body):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    header = f"version 2.0; format ascii; class {kind}; object {name.rpartition('/')[2]};"
    (folder / name).write_text(f"FoamFile {{ {header} }}\n{body}\n")


def listed(items):
    return f"{len(items)}({' '.join(map(str, items))})"


def write_mesh(folder, points, inner, neighbours, patches):
    """Each face is given by its points and the cell that owns it."""
    faces = inner + [face for patch in patches.values() for face in patch]
    starts = len(inner) + np.cumsum([0, *map(len, patches.values())])
    entries = [
        f"{name} {{ type patch; nFaces {len(patch)}; startFace {start}; }}"
        for (name, patch), start in zip(patches.items(), starts, strict=False)
    ]
    write_foam_file(folder, "constant/polyMesh/points", "vectorField", listed(points))
    write_foam_file(folder, "constant/polyMesh/faces", "faceList", listed([listed(face[0]) for face in faces]))
    write_foam_file(folder, "constant/polyMesh/owner", "labelList", listed([face[1] for face in faces]))
    write_foam_file(folder, "constant/polyMesh/neighbour", "labelList", listed(neighbours))
    write_foam_file(folder, "constant/polyMesh/boundary", "polyBoundaryMesh", listed(entries))


def write_plug_flow(folder, dimensions, fluxes, patches):
    """U is 1 along x, and phi is 0 on each patch that `fluxes` leaves out."""
    sides = " ".join(f"{name} {{ type zeroGradient; }}" for name in patches)
    body = f"dimensions [0 1 -1 0 0 0 0]; internalField uniform (1 0 0); boundaryField {{ {sides} }}"
    write_foam_file(folder, "1/U", "volVectorField", body)
    sides = " ".join(f"{name} {{ type calculated; value {fluxes.get(name, 'uniform 0')}; }}" for name in patches)
    body = f"dimensions {dimensions}; internalField uniform 0; boundaryField {{ {sides} }}"
    write_foam_file(folder, "1/phi", "surfaceScalarField", body)


def write_baffled_channel(folder, dimensions, fluxes):
    """An OpenFOAM case of a plug flow on 8 × 2 × 1 cells, whose two rows a thin wall parts from x = 0.5 on."""
    points = [(i / 4, j / 2, k) for i in range(9) for j in range(3) for k in range(2)]

    def across(i, j, sign=1):
        return [6 * i + 2 * j + step for step in (0, 2, 3, 1)][::sign]

    def along(i, j, sign=1):
        return [6 * i + 2 * j + step for step in (0, 1, 7, 6)][::sign]

    inner = [(along(i, 1), 2 * i, 2 * i + 1) for i in range(2)]
    inner += [(across(i + 1, j), 2 * i + j, 2 * i + j + 2) for i in range(7) for j in range(2)]
    ends = [([2 * c + 2 * (c // 2) + s for s in (0, 2, 8, 6)], c) for c in range(16)]
    patches = {
        "in": [(across(0, j, -1), j) for j in range(2)],
        "low": [(across(8, 0), 14)],
        "high": [(across(8, 1), 15)],
        "walls": [(along(i, 2 * j, 2 * j - 1), 2 * i + j) for i in range(8) for j in range(2)]
        + [(along(i, 1, 1 - 2 * j), 2 * i + j) for i in range(2, 8) for j in range(2)],
        "ends": ends + [([node + 1 for node in face[::-1]], cell) for face, cell in ends],
    }
    write_foam_file(folder, "room.foam", "dictionary", "")
    write_foam_file(folder, "system/controlDict", "dictionary", "")
    write_mesh(folder, [listed(point)[1:] for point in points], inner, [face[2] for face in inner], patches)
    by_face = {"in": fluxes[0] / 2, "low": fluxes[1], "high": fluxes[2]}
    write_plug_flow(folder, dimensions, {name: f"uniform {flux}" for name, flux in by_face.items()}, patches)


@pytest.fixture
def annex20(tmp_path):
    """A copy of the OpenFOAM case, and its case on a coarse mesh."""
    folder = shutil.copytree(ROOT / "demos/cfd/annex20", tmp_path / "annex20")
    changes = {"room.cell_size": 0.5, "flow.file": str(folder / "annex20.foam")}
    return folder, lambda **more: rx.load_case(ANNEX20, changes | more)


def test_openfoam_as_compressed_text(annex20):
    folder, case = annex20
    for file in [*folder.glob("6000/*"), *folder.glob("constant/polyMesh/*")]:
        file.with_suffix(".gz").write_bytes(gzip.compress(file.read_bytes(), 1))
        file.unlink()
    with collected_warnings() as warnings:
        flow = rx.solve_flow(case())
    assert [flow.flux(name) for name in flow.room.boundaries] == pytest.approx([-0.07644, 0.07644, 0], abs=1e-7)
    assert not warnings


def test_a_field_in_other_units_is_refused(annex20):
    with pytest.raises(rx.InputError, match=r"flow\.eddy_viscosity: .*'k' is in m\^2 s\^-2, and not in m\^2 s\^-1"):
        rx.solve_flow(annex20[1](**{"flow.eddy_viscosity": "k"}))


def test_an_opening_that_is_rounded_keeps_the_flux(annex20):
    flow = rx.solve_flow(annex20[1](**{"boundaries.supply.box": [[0, 0], [2.83, 3]]}))
    assert flow.flux("supply") == pytest.approx(-0.07644, rel=0.2 / 64)  # Gauss's rule misses a step by 0.2 of a piece.


@pytest.mark.parametrize(("dimensions", "density"), [("[0 3 -1 0 0 0 0]", 1), ("[1 0 -1 0 0 0 0]", 1.2)])
def test_outlets_share_the_air_as_phi_says(tmp_path, make_case, dimensions, density):
    """By U, each outlet has a half."""
    write_baffled_channel(tmp_path, dimensions, density * np.array([-1, 0.3, 0.7]))
    flow = rx.solve_flow(make_case(**BAFFLED))
    assert [flow.flux(name) for name in ("in", "low", "high")] == pytest.approx([-1, 0.3, 0.7], rel=1e-6)


def write_decomposed_channel(folder, rows, outflows):
    """A plug flow of 1 m³/s and 1.2 kg/s, with a strip of so many rows of cells on each processor.

    Each strip's inflow is written as uniform, and its outflow in kg/s as given.
    """

    def faces(corners, cells):
        return [([4 * cell + corner for corner in corners], cell) for cell in cells]

    height = 1 / sum(rows)
    for number, (count, outflow) in enumerate(zip(rows, outflows, strict=True)):
        part = folder / f"processor{number}"
        bottom = height * sum(rows[:number])
        points = [f"({x} {bottom + height * j} {z})" for j in range(count + 1) for x in (0, 2) for z in (0, 1)]

        inner = faces((4, 5, 7, 6), range(count - 1))
        patches = {
            "in": faces((0, 1, 5, 4), range(count)),
            "out": faces((2, 6, 7, 3), range(count)),
            "walls": faces((0, 2, 3, 1), [0]) + faces((4, 5, 7, 6), [count - 1]),
            "ends": faces((0, 4, 6, 2), range(count)) + faces((1, 3, 7, 5), range(count)),
        }
        write_mesh(part, points, inner, range(1, count), patches)
        write_plug_flow(part, "[1 0 -1 0 0 0 0]", {"in": f"uniform {-1.2 * height}", "out": outflow}, patches)
    write_foam_file(folder, "room.foam", "dictionary", "")
    write_foam_file(folder, "system/controlDict", "dictionary", "")
    write_foam_file(folder, "constant/g", "dictionary", "")


@pytest.mark.parametrize(
    ("rows", "outflows"),
    [
        ((2, 2), ["uniform 0.18", "uniform 0.42"]),
        ((1, 3), ["uniform 0.12", "nonuniform List<scalar> 3(0.24 0.42 0.42)"]),
        ((2, 1, 1), ["nonuniform List<scalar> 2(0.2 0.16)", "uniform 0.4", "uniform 0.44"]),
    ],
)
def test_openings_that_are_split_over_processors_keep_their_fluxes(tmp_path, make_case, rows, outflows):
    write_decomposed_channel(tmp_path, rows, outflows)
    flow = rx.solve_flow(make_case(**BAFFLED))
    assert [flow.flux(name) for name in ("in", "low", "high")] == pytest.approx([-1, 0.3, 0.7], rel=1e-6)


def test_a_mass_flux_is_not_used_without_that_of_the_supply(tmp_path, make_case):
    write_baffled_channel(tmp_path, "[1 0 -1 0 0 0 0]", [-1.2, 0.6, 0.6])
    phi = tmp_path / "1/phi"
    phi.write_text(phi.read_text().replace("value uniform -0.6;", ""))
    flow = rx.solve_flow(make_case(**BAFFLED))
    assert [flow.flux(name) for name in ("in", "low", "high")] == pytest.approx([-1, 0.5, 0.5], rel=1e-6)


@pytest.mark.parametrize("is_decomposed", [False, True])
@pytest.mark.parametrize("times", [["1"], ["0", "1"], ["0"]])
def test_fields_that_are_not_named_are_not_parsed(tmp_path, make_case, is_decomposed, times):
    if is_decomposed:
        write_decomposed_channel(tmp_path, (2, 2), ["uniform 0.18", "uniform 0.42"])
    else:
        write_baffled_channel(tmp_path, "[0 3 -1 0 0 0 0]", [-1, 0.3, 0.7])
    for last in list(tmp_path.glob("**/1")):
        for earlier in ("0", "0.5"):
            write_foam_file(last.parent, f"{earlier}/U", "volVectorField", "internalField $unknown (")
        for time in times:
            write_foam_file(last.parent, f"{time}/p", "volScalarField", "dimensions [pressure]; internalField")
            write_foam_file(last.parent, f"{time}/sway", "pointVectorField", "internalField nonuniform 9((0 0")
            (last.parent / time / "notes.txt").write_text("FoamFile { cut short")
    flow = rx.solve_flow(make_case(**BAFFLED))
    assert [flow.flux(name) for name in ("in", "low", "high")] == pytest.approx([-1, 0.3, 0.7], rel=1e-6)


def test_a_thin_wall_that_the_room_lacks_is_warned_of(tmp_path, make_case):
    write_baffled_channel(tmp_path, "[0 3 -1 0 0 0 0]", [-1, 0.5, 0.5])
    (tmp_path / "room.geo").write_text(
        """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Point(5) = {0.5, 0.5, 0}; Point(6) = {2, 0.5, 0};
        Line(5) = {5, 6}; BooleanFragments{Surface{1}; Delete;}{Curve{5}; Delete;} Physical Curve("baffle") = {5};"""
    )
    with collected_warnings() as warnings:
        sides = BAFFLED["boundaries"] | {"baffle": {"kind": "wall", "thermal": "insulated"}}
        rx.solve_flow(make_case(**BAFFLED | {"room": {"mesh": "room.geo", "cell_size": 0.25}, "boundaries": sides}))
        assert not warnings
        rx.solve_flow(make_case(**BAFFLED))
    assert re.match(r"flow\.file: the flow has a thin wall at \([\d.]+, 0\.5\), and the room has none", warnings[0])


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("6000/nut", r"flow\.eddy_viscosity: .*no field 'nut' in 6000, its last time"),
        ("6000/*", "'U' is 0 everywhere. Run the CFD solver first"),
        ("constant/polyMesh/*", "polyMesh is missing"),
        ("*.foam", "is an OpenFOAM case. Put an empty file case.foam into it"),
    ],
)
def test_an_openfoam_case_that_is_not_whole(annex20, lost, message):
    folder, case = annex20
    for file in folder.glob(lost):
        file.unlink()
    with pytest.raises(rx.InputError, match=message):
        rx.solve_flow(case())


@pytest.mark.parametrize(
    ("dimensions", "unit"), [("[ 0 3 -1 0 0 0 0 ]", "m^3 s^-1"), ("[1 0 -1 0 0]", "kg s^-1"), ("[m^3/s]", None)]
)
def test_fluxes_and_their_unit(tmp_path, dimensions, unit):
    patches = "out { type calculated; value nonuniform List<scalar>\n2\n(\n1 2.5e-1\n)\n; } w { value uniform 0; }"
    (tmp_path / "phi").write_text(f"dimensions {dimensions}; internalField uniform 0; boundaryField {{ {patches} }}")
    fluxes = {name: values.tolist() for name, values in patch_fluxes([tmp_path], ["out", "w", "other"]).items()}
    assert fluxes == {"out": [1, 0.25], "w": [0]}
    assert unit_of(tmp_path, "phi") == unit


@slow
def test_decomposed_binary_polyhedra_on_two_ranks_and_from_the_stored_case(tmp_path, make_case):
    shutil.copytree(DATA / "polyhedra", tmp_path / "cfd")
    case = make_case(
        units="SI",
        room={"size": [4, 3, 2.5], "cell_size": 0.6},
        flow={"file": "cfd/room.foam"},
        boundaries={
            "supply": {"kind": "inlet", "box": [[0, 0], [1, 2], [2, 2.5]], "temperature": 0},
            "door": {"kind": "outlet", "box": [[4, 4], [0, 1], [0, 0.5]]},
            "vent": {"kind": "outlet", "box": [[3, 4], [2, 3], [2.5, 2.5]]},
        },
        disturbances={"people": {"box": [[1, 3], [1, 2], [0, 1]], "signal": 500}},
        probes={"desk": [2, 1.5, 1]},
    )
    summary = rx.run_study(case, tmp_path / "one", figures=False).summary
    fluxes = [boundary["flux"] for boundary in summary["flow"]["boundaries"].values()]
    assert fluxes == pytest.approx([-0.2, 0.086747, 0.113196, 0], rel=2e-3, abs=1e-10)
    assert sum(summary["operating_point"]["heat"].values()) == pytest.approx(500, rel=1e-8)

    shutil.rmtree(tmp_path / "cfd")
    done = command("run", tmp_path / "one/case.toml", "-o", tmp_path / "two", "--no-figures", ranks=2)
    assert done.returncode == 0, done.stderr
    again = rx.load_results(tmp_path / "two").summary
    assert (tmp_path / "two" / again["flow"]["file"]).exists()
    assert_same_summary(summary, again | {"flow": again["flow"] | {"file": summary["flow"]["file"]}})
