"""The check of memory, on the files that Linux would show and under real limits."""

import resource
from pathlib import Path

import numpy as np
import pytest

from hmf_excursion.support import memory
from validation import spectra

from .test_writing import pytestmark, started, status  # noqa: F401

#: For each version: the process's groups, the mount, and the files of the limit and of the usage.
VERSIONS = {
    "v2": ("0::{}", "cgroup2 cgroup2 rw", "memory.max", "memory.current", ""),
    "v1": (
        "5:cpu:/other\n4:memory,hugetlb:{}\n0::/",
        "cgroup cgroup rw,memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_",
    ),
}


def fits(size):
    try:
        memory.check_memory(size, "This", "Ask for less.")
    except ValueError as error:
        return str(error)
    return True


@pytest.mark.parametrize("root", ["/", "/docker/abc"])
@pytest.mark.parametrize("version", VERSIONS)
def test_the_tightest_of_nested_groups_decides(tmp_path, monkeypatch, version, root):
    groups, kind, limit, usage, prefix = VERSIONS[version]
    for name, text in {
        "meminfo": "MemTotal: 99000000 kB\nMemAvailable:   50000000 kB",
        "self/cgroup": groups.format(Path(root, "slurm/job/step")),
        "self/mountinfo": f"36 32 0:33 {root} {tmp_path}/groups rw shared:9 - {kind}",
        f"groups/slurm/{limit}": "40000000000",
        f"groups/slurm/job/{limit}": "4000000000",
        f"groups/slurm/job/{usage}": "3000000000",
        "groups/slurm/job/memory.stat": f"anon 5\n{prefix}inactive_file 1000000000",
        f"groups/slurm/job/step/{limit}": "max",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "PROC", tmp_path)
    assert fits(1.7e9) is True
    assert fits(1.9e9) == (
        "This would take about 1.90 GB of memory, and this job or container can spare 1.80 GB. "
        "Ask for less."
    )
    (tmp_path / "self/cgroup").unlink()
    assert "this machine can spare 46.08 GB" in fits(47e9)


def cramp(kind, entry, spare):
    used = int(Path("/proc/self/status").read_text().split(entry)[1].split()[0])
    resource.setrlimit(kind, (1024 * used + spare,) * 2)


linux = pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="It reads /proc.")


@linux
@pytest.mark.parametrize(
    ("kind", "entry"), [(resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")]
)
def test_ulimit_counts_what_the_process_already_holds(kind, entry):
    def work():
        cramp(kind, entry, 100_000_000)
        return not (fits(80e6) is True and "ulimit" in fits(100e6))

    assert status(started(work)) == 0


@linux
@pytest.mark.parametrize("name", [pytest.param("a.dat", marks=pytest.mark.slow), "a.h5"])
def test_writing_trees_takes_little_more_memory_than_they_hold(tmp_path, name):
    haloes, z = spectra.planck_haloes(mdef="vir"), np.geomspace(1, 9, 100) - 1
    haloes.merger_trees(1e12, z, resolution=1e11).write(tmp_path / name)
    trees = haloes.merger_trees(np.full(600, 1e12), z, resolution=5e9, rng=1)

    def work():
        cramp(resource.RLIMIT_AS, "VmSize:", 90_000_000)
        trees.write(tmp_path / name)

    assert status(started(work)) == 0
    assert (tmp_path / name).stat().st_size > 100e6
    (tmp_path / name).unlink()
