"""What a container does to a process, done in a namespace of the test's own."""

import json
import os
import shutil
import subprocess
import sys

import pytest

QUOTAS = {
    "v1": "mkdir cpu; echo 50000 > cpu/cpu.cfs_quota_us; echo 100000 > cpu/cpu.cfs_period_us",
    "v2": "echo 100000 100000 > cpu.max",
}
THREADS = """
import json, numpy, threading, threadpoolctl
from dailyopf.cli.working import working
from opfcore import read_grid
from opfcore.cores import core_count
from opfcore.kernels.threads import run_on_cores
from opfcore.solvers.workers import local_workers

with working(), local_workers(read_grid("case118")) as mapper:
    import pyarrow, scipy.linalg
    spans = []
    run_on_cores(lambda *span: spans.append(span), 100, 1)
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
print(json.dumps([core_count(), len(spans), max(pools), pyarrow.cpu_count(), mapper is map]))
"""
LABELLING = """
from opfcore import read_grid
from opfcore.solvers.workers import local_workers

with local_workers(read_grid("case118")) as mapper:
    print(list(mapper(abs, [-1, -2])))
"""
READ_ONLY = """
import dailyopf, mlflow.environment_variables, torch
from opfcore.learning.device import choose_device

torch.optim.Adam([torch.zeros(1, device=choose_device("cpu"))])
"""


def contained(mounts, *command):
    """Run a command after `mounts`, which no other process sees."""
    namespace = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    if not shutil.which("unshare") or subprocess.run([*namespace, mounts]).returncode:
        pytest.skip("this machine gives no namespaces")
    variables = {"PATH": os.environ["PATH"], "PYTHONPATH": os.pathsep.join(sys.path)}
    whole = [*namespace, f'{mounts}; cd /proc; exec "$@"', "sh", *command]
    done = subprocess.run(whole, env=variables, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(os.cpu_count() == 1, reason="a quota cannot lower one core")
@pytest.mark.parametrize("cgroup", QUOTAS)
def test_threads_and_workers_keep_to_the_cpu_quota(cgroup):
    mounts = f"mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; {QUOTAS[cgroup]}"
    assert json.loads(contained(mounts, sys.executable, "-c", THREADS)) == [1, 1, 1, 1, True]


def test_the_libraries_load_for_a_user_with_no_home_and_no_temporary_folder():
    mounts = (
        "mount -t tmpfs none /dev/shm; for folder in /tmp /var/tmp; do "
        "mount --rbind $folder $folder; mount -o remount,bind,ro $folder; done"
    )
    contained(mounts, "unshare", "--map-user=54321", sys.executable, "-c", READ_ONLY)


def test_labelling_needs_no_shared_memory():
    mounts = "mount -t tmpfs -o ro none /dev/shm"
    assert contained(mounts, sys.executable, "-c", LABELLING) == "[1, 2]\n"
