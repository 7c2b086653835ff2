import pytest

from roomfenicsx.case.signals.signal import read_signal


@pytest.fixture(scope="module")
def read_log(tmp_path_factory):
    """Reads a log's text, for a key with this plain unit, and gives its recording."""
    path = tmp_path_factory.mktemp("log") / "log.csv"

    def read(text, plain="°C", **keys):
        path.write_text(text, encoding="utf-8")
        return read_signal({"file": str(path), **keys}, plain).recording

    return read
