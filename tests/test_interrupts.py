"""An interrupt is never a result. Every signal here is a real one."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import casadi
import numpy as np
import pytest

import opfcore
from dailyopf.cli import destination
from dailyopf.cli.main import main
from opfcore.cores import core_count
from opfcore.kernels import threads
from opfcore.kernels.lanes import kernel
from opfcore.problem.conditions import Conditions
from opfcore.solvers.interior_point import solver as native
from opfcore.solvers.ipopt.solver import Ipopt
from tests.cli.running import DAILYOPF, Shell, write_loads

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

LABELLING = """
import signal
from opfcore import read_grid
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning import labels
from opfcore.solvers import workers

signal.signal(signal.SIGINT, {handler})
workers.core_count = lambda: 2
grid = read_grid("case118")
pool = draw_samples(grid, None, None, SamplingSettings(samples=512), 0).train
say = lambda *_: print("working", flush=True)
[found] = labels.label(grid, [(pool, {count})], solver="ipopt", progress=say)
print(len(found), "of", found.attempts)
"""


class Stop(BaseException):
    """What a program's own handler raises, as Prefect's does."""


def stop(*_):
    raise Stop


@contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


@contextmanager
def signal_inside_ipopt(number):
    """Send one signal, at a moment when the running IPOPT asks Python whether there are any."""
    sent = []

    def tick(_, frame):
        if not sent and frame.f_code.co_name == "call" and "casadi" in frame.f_code.co_filename:
            sent.append(number)
            signal.raise_signal(number)

    with handled(signal.SIGVTALRM, tick):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.001)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    assert sent


def swallowing(function, number=signal.SIGTERM):
    """Return `function` as a library would have it that meets a signal under a bare `except`."""

    def careless(*arguments, **named):
        with suppress(BaseException):
            signal.raise_signal(number)
        return function(*arguments, **named)

    return careless


@pytest.fixture(scope="module")
def grid():
    return opfcore.read_grid("case118").live


@pytest.fixture(scope="module")
def model():
    small = {"samples": 64, "labels": 8, "held_out": 1, "epochs": 1}
    return opfcore.train(opfcore.read_grid("case30"), uniform_range=0.01, **small)


def test_sigterm_ends_an_exact_solve_with_no_tables(tmp_path):
    hours = np.datetime64("2024-01-01T00:00") + np.arange(500).astype("timedelta64[h]")
    rows = (f"{hour}Z,{23000 + row}" for row, hour in enumerate(hours))
    (tmp_path / "loads.csv").write_text("\n".join(["timestamp,load_mw", *rows]))
    options = [
        "--exact",
        "--solver=ipopt",
        "--grid",
        "case300",
        "--loads",
        "loads.csv",
        "--out",
        "out",
    ]
    with Shell(tmp_path).start(DAILYOPF, "solve", *options, "--home", "home", **PIPES) as process:
        assert any(line.startswith("solve:") for line in process.stderr)
        time.sleep(0.5)  # from here on, nearly all the time is spent in IPOPT
        process.terminate()
        output, errors = process.communicate(timeout=600)
    assert (process.returncode, output) == (130, "")
    assert errors.endswith("Interrupted.\n")
    assert not list(tmp_path.glob("out/*"))


def interrupt_labelling(folder, send, handler, count):
    """Return once the pipes are closed, which takes the end of every worker too."""
    shell, script = Shell(folder), LABELLING.format(handler=handler, count=count)
    with shell.start(sys.executable, "-c", script, start_new_session=True, **PIPES) as process:
        try:
            os.read(process.stdout.fileno(), 1)
            time.sleep(0.05)  # by when it waits for the next result
            send(process.pid, signal.SIGINT)
            output, errors = process.communicate(timeout=120)
        finally:
            shell.end_all()
    return process.returncode, output, errors


def test_an_interrupt_ends_labelling_and_its_workers(tmp_path):
    code, _, errors = interrupt_labelling(tmp_path, os.kill, "signal.default_int_handler", 500)
    assert (code, errors.count("Traceback")) == (-signal.SIGINT, 1)


def test_ctrl_c_that_the_program_puts_off_spoils_no_label(tmp_path):
    # A terminal signals the whole group.
    code, output, errors = interrupt_labelling(tmp_path, os.killpg, "lambda *_: print('noted')", 40)
    assert "noted" in output
    assert (code, output.splitlines()[-1], errors) == (0, "40 of 40", "")


@pytest.mark.parametrize(
    ("number", "handler", "raised"),
    [(signal.SIGINT, signal.default_int_handler, KeyboardInterrupt), (signal.SIGTERM, stop, Stop)],
    ids=["ctrl-c", "own handler"],
)
def test_ipopt_raises_what_the_handler_raised_and_can_be_used_again(grid, number, handler, raised):
    solver, nominal = Ipopt(grid), Conditions.nominal(grid)
    expected = solver.solve(nominal)
    with handled(number, handler), pytest.raises(raised), signal_inside_ipopt(number):
        solver.solve(nominal)
    assert np.array_equal(solver.solve(nominal).point.p, expected.point.p)


def test_the_native_solver_stops_on_every_core_and_can_be_used_again(grid, monkeypatch):
    solver, many = native.InteriorPoint(grid), Conditions.nominal(grid)[[0] * 4000]
    expected, iterate, batches = solver.solve(many[[0]]), native.iterate, []

    def interrupted_midway(*arguments):
        if threading.current_thread() is threading.main_thread() and not batches:
            batches.append(arguments[3])
            threading.Timer(0.001, os.kill, (os.getpid(), signal.SIGTERM)).start()
        return iterate(*arguments)

    interrupted_midway.signatures = iterate.signatures
    monkeypatch.setattr(native, "iterate", interrupted_midway)
    with handled(signal.SIGTERM, stop), pytest.raises(Stop):
        solver.solve(many)
    threads._pool(os.getpid(), core_count()).shutdown()  # which waits for the other threads
    threads._pool.cache_clear()
    assert 0 < np.count_nonzero(batches[0].ending) < 4000
    assert np.array_equal(solver.solve(many[[0]]).point.p, expected.point.p)


def test_a_handler_that_raises_nothing_stops_nothing(grid):
    with handled(signal.SIGTERM, lambda *_: None), signal_inside_ipopt(signal.SIGTERM):
        assert Ipopt(grid).solve(Conditions.nominal(grid)).solved[0]


@pytest.mark.parametrize("step", ["sin", "nlpsol"])
def test_an_interrupt_while_the_problem_is_built_is_raised(grid, monkeypatch, step):
    monkeypatch.setattr(casadi, step, swallowing(getattr(casadi, step)))
    with handled(signal.SIGTERM, stop), pytest.raises(Stop):
        Ipopt(grid).solve(Conditions.nominal(grid))


def test_an_interrupt_in_the_fallback_is_no_failed_snapshot(model):
    unlike_training = np.tile(0.7 * model.grid.buses.p_load * model.grid.base_mva, (20, 1))
    number = signal.SIGTERM
    with handled(number, stop), pytest.raises(Stop), signal_inside_ipopt(number):
        model.solve(unlike_training, solver="ipopt")


@pytest.mark.parametrize("raw", [False, True])
def test_an_interrupt_that_became_another_error_is_raised_as_itself(model, monkeypatch, raw):
    def like_numba(*_):
        raise SystemError("returned a result with an exception set")

    monkeypatch.setattr("opfcore.powerflow.power_flow.run_on_cores", swallowing(like_numba))
    with handled(signal.SIGTERM, stop), pytest.raises(Stop):
        model.solve([model.grid.buses.p_load * model.grid.base_mva], raw=raw)


def test_an_interrupt_lost_while_a_kernel_compiles_is_raised(monkeypatch):
    @kernel
    def doubled(x):
        return 2 * x

    monkeypatch.setattr(doubled._cache, "load_overload", swallowing(lambda *_: None))
    with handled(signal.SIGTERM, stop), pytest.raises(Stop):
        doubled(1)


def test_a_command_writes_nothing_after_an_interrupt_that_was_swallowed(tmp_path, monkeypatch):
    write_loads(tmp_path / "loads.csv", "2024-01-01", 2)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(destination, "check_output", swallowing(destination.check_output))
    options = ["--exact", "--grid", "case9", "--loads", "loads.csv", "--out", "out"]
    assert main(["solve", *options, "--home", "home"]) == 130
    assert not list(tmp_path.glob("out/*"))
