import re
import typing

import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import roomfenicsx as rx
from roomfenicsx.case import schema
from roomfenicsx.case.controllers import request_for
from roomfenicsx.case.load import builtin_cases, parse_overrides

PAPER = builtin_cases()["paper"].read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = PAPER.replace("actuators.heater", 'actuators."Heizkörper 1"')
    clean, saved = tmp_path / "clean.toml", tmp_path / "mon été.toml"
    clean.write_text(text, encoding="utf-8")
    saved.write_bytes(text.replace('"dual-observer"', '"Dual Observer"').replace("\n", "\r\n").encode(encoding))
    assert dict(rx.load_case(saved)) == dict(rx.load_case(clean))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("air.reynold=1", "air.reynold: unknown key. Did you mean 'reynolds'"),
        ("sensor.a=1", "sensor: unknown key. Did you mean 'sensors'"),
        ("controllers.low_fast.sensors=['lwo']", "controllers.low_fast.sensors: .*Did you mean 'low'"),
        ("controllers.low_fast.kind=lowgain", "kind: .*Did you mean 'low-gain'"),
        ("controllers.low_fast.sensors=", "controllers.low_fast: fewer actuators .heater. than sensors"),
        ("disturbances.draught.boundary=inlt", "draught.boundary: .*Did you mean 'inlet'"),
        ("air.prandtl=0,7", "air.prandtl: .*with a point"),
        ("room.size=[1,5,1,5]", "room.size: .*with a point"),
        ("air.prandtl=0", "air.prandtl: must be greater than 0"),
        ("air.prandtl=nan", "air.prandtl: must be a finite"),
        ("air.prandtl=true", "air.prandtl: must be a number"),
        ("air.viscosity=1", "air.viscosity: says the same as air.reynolds"),
        ("sensors.low.box=[[0.9,0.7],[0,1]]", r"sensors.low.box: .*reversed. Write \[0.7, 0.9\]"),
        ("sensors.low.box=[[0.7,9],[0,1]]", "sensors.low.box: reaches outside the room"),
        ("sensors.low.box=[[0,1],[0,1],[0,1]]", "sensors.low.box: has 3 axes"),
        ("sensors.low.reference=tanh(t)", "sensors.low.reference: .*give controllers.low_fast.frequencies"),
        ("sensors.low.reference=log(t)", "sensors.low.reference: .*not finite at t = 0"),
        ("walls.thermal=robin", "walls.heat_transfer: "),
        ("simulation.time_step=1e-9", "simulation.time_step: .*1,000,000 time steps"),
        ("simulation.end_time=1e12", "simulation.time_step: .*lower simulation.end_time"),
        ("controllers.LOW_FAST={}", "only in letter case"),
        ("title.x=1", "title.x: this is no key of a table"),
        ("format=2", "format: .*upgrade"),
    ],
)
def test_refusals_name_the_file_the_key_and_the_cure(assignment, message):
    with pytest.raises(rx.InputError, match=f"paper.toml: .*{message}"):
        rx.load_case("paper", parse_overrides([assignment]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAPER.replace("0.025", "0,025"), "room.cell_size: .*with a point"),
        (PAPER + "#" * 1_000_000, "may have 1,000,000 bytes"),
        ("a = " + "[" * 5000, "nest too deeply|straight quotes"),
        ("", "room: give either size"),
    ],
    ids=["comma", "large", "deep", "empty"],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(rx.InputError, match=message):
        rx.load_case(tmp_path / "bad.toml")


def all_keys(table=schema.Case, prefix=""):
    for name, field in table.model_fields.items():
        yield prefix + (field.alias or name)
        for part in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(part, type) and issubclass(part, schema.Table):
                named = "NAME." if typing.get_origin(field.annotation) is dict else ""
                yield from all_keys(part, f"{prefix}{name}.{named}")


anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5), lambda x: st.lists(x, max_size=3)
)


@given(st.lists(st.tuples(st.sampled_from(list(all_keys())), anything), min_size=10, max_size=10))
def test_any_value_loads_or_is_refused_by_name(trials):
    for key, value in trials:
        try:
            assert rx.load_case("starter", {key.replace("NAME", "main"): value}).format == 1
        except rx.InputError as error:
            assert "starter.toml: " in str(error)


def test_defaults_come_from_design_and_the_signals():
    paper = request_for(rx.load_case("paper"), "low_fast", ("heater",), ("low", "high"))
    assert (paper.frequencies, paper.state_weight, paper.actuators) == ((1, 2, 3), "nodal", ("heater",))
    warm = rx.load_case("paper", {"walls.temperature": 5})
    assert request_for(warm, "low_fast", ("heater",), ("low", "high")).frequencies == (0, 1, 2, 3)


def test_the_reference_lists_exactly_the_schema():
    documented, prefixes = set(), []
    untitled = {"## Top level": [""], "## Layers": ["walls.layers.", "boundaries.NAME.layers."]}
    for line in (ROOT / "docs" / "case-file.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("##"):
            tables = re.findall(r"`\[(\w+)(\.NAME)?\]`", line)
            prefixes = [f"{table}{named}." for table, named in tables] or untitled.get(line, [])
            documented |= {table for table, _ in tables}
        elif line.startswith("| `"):
            documented |= {prefix + key for prefix in prefixes for key in re.findall(r"`(\w+)`", line.split("|")[1])}
    assert documented == set(all_keys())
