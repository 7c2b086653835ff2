import pytest

from roomfenicsx.runtime import cgroups, environment

GIB = 2**30
VERSION_2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
VERSION_1 = "40 36 0:36 {} /sys/fs/cgroup/memory rw,relatime - cgroup cgroup rw,memory"
OTHERS = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n37 36 0:33 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu"
NO_LIMIT = 9223372036854771712  # as version 1 writes it

MACHINES = {
    "a job's limit above the task, version 2": (
        "0::/slurm/job_7/step_0/task_1",
        VERSION_2,
        {
            "slurm/job_7/step_0/task_1/memory.max": "max",
            "slurm/job_7/memory.max": 4 * GIB,
            "slurm/memory.max": 60 * GIB,
            "slurm/job_8/memory.max": GIB,
        },
        4 * GIB,
    ),
    "a job's own limit, version 1": (
        "4:memory:/slurm/job_7\n1:cpu:/other\n0::/",
        VERSION_1.format("/"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/slurm/job_7/memory.limit_in_bytes": 3 * GIB,
            "memory/other/memory.limit_in_bytes": GIB,
        },
        3 * GIB,
    ),
    "a container, version 2": ("0::/", VERSION_2, {"memory.max": 2 * GIB}, 2 * GIB),
    "a container that mounts only its own group": (
        "4:memory:/docker/abc/worker",
        VERSION_1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 8 * GIB, "memory/worker/memory.limit_in_bytes": 5 * GIB},
        5 * GIB,
    ),
    "no limit": ("0::/user.slice", VERSION_2, {"user.slice/memory.max": "max"}, None),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_lowest_limit_on_the_way_to_the_root_counts(tmp_path, machine):
    own_groups, mount, limits, expected = MACHINES[machine]
    files = {"proc/self/cgroup": own_groups, "proc/self/mountinfo": f"{OTHERS}\n{mount}"}
    files |= {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert cgroups.memory_limit(tmp_path) == expected


def test_a_system_without_control_groups_has_no_limit(tmp_path):
    assert cgroups.memory_limit(tmp_path) is None


def test_the_limit_bounds_the_memory_at_hand(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limit", lambda: 1000)
    assert environment.memory_bytes() == 1000
