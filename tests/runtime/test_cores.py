import os
from types import SimpleNamespace

import pytest
from helpers import python, small_case_file, with_warnings

from roomfenicsx.runtime.parallel import warn_if_oversubscribed


@pytest.mark.parametrize(
    ("ranks", "expected"),
    [
        ([("a", {0, 1})] * 2, ""),
        ([("a", {0}), ("a", {1})], ""),
        ([("a", {0, 1})] * 2 + [("b", {0, 1})] * 2, ""),
        ([("a", {0, 1})] * 3, "3 MPI ranks share 2 core(s) on a"),
        ([("a", {0, 1}), ("b", {4}), ("b", {4})], "2 MPI ranks share 1 core(s) on b"),
    ],
)
def test_ranks_are_counted_against_the_cores_of_their_machine(ranks, expected):
    comm = SimpleNamespace(allgather=lambda own: ranks)
    _, warning = with_warnings(lambda: warn_if_oversubscribed(comm))
    assert warning.partition(",")[0] == expected


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Only Linux can hold a process to a core.")
def test_two_ranks_on_one_core_are_warned_of_once(tmp_path):
    script = (
        f"import os, sys; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}]);"
        "from roomfenicsx.cli.commands import main; sys.exit(main(sys.argv[1:]))"
    )
    case = small_case_file(tmp_path, controllers=None)
    done = python("-c", script, "run", case, "-o", tmp_path / "out", "--no-figures", ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("2 MPI ranks share 1 core(s)") == 1
