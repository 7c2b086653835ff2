"""Runs every command of docs/recipes.md, on short runs and coarse meshes."""

import re
import shlex

import pytest
from helpers import ROOT

from roomfenicsx.cli import main

PAGE = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
SHORT = ["simulation.end_time=9 h", "room.cell_size=1.4", "robustness={mixing=[], wall_mass=[], forecast_delay=[]}"]


@pytest.mark.slow
def test_each_command_of_the_recipes_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"as `(\S+)`:\s+```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text, encoding="utf-8")
    for line in re.findall(r"^    roomfenicsx (.*)", PAGE, re.MULTILINE):
        arguments = shlex.split(line)
        if is_run := arguments[0] == "run":
            arguments += ["--no-figures", *(f"--set={change}" for change in SHORT)]
            if arguments[1] == "floor-heating.toml":
                arguments.append("--set=simulation.method=reduced")  # Its room's FMU needs that, and this run is short.
            if "meeting-room.toml" in arguments:
                arguments.append("--set=air.buoyancy=false")  # The coupled 3D room takes minutes.
        assert main(arguments) == 0, line
        assert ("\nComfort " in capsys.readouterr().out) == is_run, line
    assert {path.name for path in tmp_path.glob("*.fmu")} == {"main.fmu", "room.fmu"}
