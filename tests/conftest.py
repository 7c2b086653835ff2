import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("PYVISTA_OFF_SCREEN", "true")

import pytest
import tomli_w
from hypothesis import settings

import roomfenicsx as rx
from roomfenicsx.runtime.environment import require_stack

require_stack()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def make_case(tmp_path):
    """A case from its tables."""

    def make(**tables):
        path = tmp_path / "case.toml"
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        return rx.load_case(path)

    return make


@pytest.fixture
def run(make_case, tmp_path):
    """The results of a case given by its tables."""
    return lambda **tables: rx.run_study(make_case(**tables), tmp_path / "out", figures=False)
