import socket

import dask
import pytest

from dailyopf.run.cluster import task_runner
from dailyopf.store.faults import UnreachableError


def test_a_cluster_that_does_not_answer_is_named():
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(UnreachableError, match=address), task_runner(address):
            pass
