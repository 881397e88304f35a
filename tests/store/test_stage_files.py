import os
import time

import numpy as np
import pyarrow.parquet as pq
import pytest

from dailyopf.store import stages
from dailyopf.store.arrays import read_arrays, write_arrays


def test_arrays_come_back_with_their_shapes_and_types(tmp_path):
    random = np.random.default_rng(0)
    arrays = {
        "wide": random.random((700, 4001), np.float32),  # several row groups
        "times": np.array(["NaT", "2024-01-01"] * 350, "datetime64[ns]"),
        "columns first": random.random((3, 700)).T,
        "cube": random.integers(0, 9, (2, 3, 4)),
        "flags": np.array([True, False]),
        "words": np.array(["solved", "<b>é"]),
        "gaps": np.array([np.nan, np.inf]),
        "scalar": np.asarray(3.5),
        "no rows": np.zeros((0, 5)),
        "no columns": np.zeros((5, 0)),
    }
    write_arrays(tmp_path, arrays)
    back = read_arrays(tmp_path)
    assert back.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(back[name], array, strict=True)
    assert pq.read_table(tmp_path / "wide.parquet")["wide"][699].as_py() == list(
        arrays["wide"][699]
    )
    assert (tmp_path / "wide.parquet").stat().st_size < 1.02 * arrays["wide"].nbytes


def write(folder):
    (folder / "values").write_bytes(b"0123456789")


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "values").write_bytes(b"01234"),
        lambda folder: (folder / "values").write_bytes(b"0123456780"),
        lambda folder: (folder / "values").unlink(),
        lambda folder: (folder / "stage.json").write_text("{"),
    ],
)
def test_a_damaged_stage_is_not_finished_until_written_again(tmp_path, damage):
    stages.write_stage(tmp_path / "stage", write, 2.5)
    damage(tmp_path / "stage")
    assert stages.finished_seconds(tmp_path / "stage") is None
    stages.write_stage(tmp_path / "stage", write, 3.5)
    assert stages.finished_seconds(tmp_path / "stage") == 3.5


def test_pruning_keeps_the_newest_finished_runs_and_those_that_may_resume(tmp_path):
    ages = {"old": 3, "newer": 2, "newest": 1, "interrupted": 5, "abandoned": 9}
    for name, days in ages.items():
        (tmp_path / name).mkdir()
        if days < 5:
            stages.mark_finished(tmp_path / name)
        for path in (*(tmp_path / name).iterdir(), tmp_path / name):
            os.utime(path, (time.time() - days * 86400,) * 2)
    stages.prune(tmp_path, keep_runs=2)
    assert {path.name for path in tmp_path.iterdir()} == {"newer", "newest", "interrupted"}
