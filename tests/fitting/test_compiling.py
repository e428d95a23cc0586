"""What the compiled kernels take on trust, and the second process that shares the first run's compilation."""

import os
import pickle
import runpy
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import polars as pl
import pytest
from support import cli, contents

import popsmith
from popsmith.fitting.compiled import USES_INTERNALS
from popsmith.methods.assemble import kernels
from popsmith.methods.common.base import Job
from popsmith.methods.preparation import prepare
from popsmith.run.compiling import compiling_in_background

INDEXING = """
import sys, numba, numpy
from popsmith.fitting.compiled import tight_step
at = tight_step(lambda values, index: values[index] + values[-1])
print(numba.njit(lambda values, index: at(values, index))(numpy.arange(5), int(sys.argv[1])))
"""


def bounds_checked(cache):
    return os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache)}


@pytest.mark.skipif(not USES_INTERNALS, reason="stock Numba has no tight steps")
@pytest.mark.parametrize(("index", "said"), [("2", "6\n"), ("-2", "IndexError")])
def test_bounds_checking_reports_a_negative_index_in_a_tight_step(tmp_path, index, said):
    command = [sys.executable, "-c", INDEXING, index]
    done = subprocess.run(command, env=bounds_checked(tmp_path), capture_output=True, text=True)
    assert said in done.stdout + done.stderr


def plainly_compiled(cache):
    return os.environ | {"POPSMITH_PLAIN_KERNELS": "1", "NUMBA_CACHE_DIR": str(cache)}


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_a_first_run_on_wild_tables_gives_the_usual_bytes(town, tmp_path, method):
    project, rng = town.write(tmp_path / "town"), np.random.default_rng(0)
    for name, rows in town.files.items():
        if "count" in rows.columns:
            scales = {code: rng.choice([0, 0.03, 0.3, 1, 2]) for code in rows["zone"].unique().sort()}
            scale = rows["zone"].replace_strict(scales, return_dtype=pl.Float64).to_numpy()
            rows.with_columns(count=rng.poisson(rows["count"].to_numpy() * scale)).write_csv(project.parent / name)
    run = ("run", project, "--method", method, "--workers", 2, "--out")
    assert "Compiling" in cli(*run, tmp_path / "first", env=bounds_checked(tmp_path / "cache")).stderr
    cli(*run, tmp_path / "usual")
    files = ("households.csv", "persons.csv")
    assert contents(tmp_path / "first", *files) == contents(tmp_path / "usual", *files)


def test_a_plain_step_takes_a_negative_index_as_python_does(tmp_path):
    command = [sys.executable, "-c", INDEXING, "-2"]
    assert subprocess.run(command, env=plainly_compiled(tmp_path), capture_output=True, text=True).stdout == "7\n"


@pytest.mark.parametrize("plain", ["", "1"])
def test_a_cached_kernel_is_compiled_again_when_only_a_function_that_it_calls_changes(tmp_path, plain):
    package = shutil.copytree(Path(popsmith.__file__).parent, tmp_path / "popsmith", ignore=lambda *_: ["__pycache__"])
    header = "from popsmith.fitting.compiled import kernel, step\n"
    (package / "caller.py").write_text(header + "from popsmith.callee import f\n@kernel\ndef g(): return f()\n")
    command = [sys.executable, "-B", "-c", "from popsmith.caller import g; print(g(), len(g.stats.cache_hits))"]
    said = []
    for value in (1, 1, 2):
        (package / "callee.py").write_text(header + f"@step\ndef f(): return {value}\n")
        environment = os.environ | {"POPSMITH_PLAIN_KERNELS": plain}
        said.append(
            subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout.split()
        )
    assert said == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_a_warm_up_compiles_its_kernel_for_the_types_that_a_run_gives_it(village):
    problem, registered = village.problem(), []
    prepare(Job(problem, problem.settings, [], map, lambda warm_up, _: registered.append(warm_up)))

    def types_given(action):
        with mock.patch.object(kernels, "arrange_all", wraps=kernels.arrange_all) as spy:
            action()
        return {numba.typeof(call.args) for call in spy.call_args_list}

    in_a_run = types_given(lambda: popsmith.synthesize(problem, zones=["z0"]))
    assert len(in_a_run) == 1 and types_given(pickle.loads(pickle.dumps(registered[0]))) == in_a_run


def test_a_second_process_warms_up_once_this_one_compiles_and_not_before(tmp_path):
    sign = tmp_path / "warmed"
    with (
        mock.patch("subprocess.Popen", wraps=subprocess.Popen) as started,
        compiling_in_background() as register_warm_up,
    ):
        register_warm_up(partial(os.mkdir, sign), kernels.arrange_all)
        assert not started.called
        numba.njit(lambda: 1)()
        for _ in range(1200):
            if sign.exists():
                break
            time.sleep(0.05)
    assert sign.exists() and started.call_count == 1


@pytest.mark.skipif(not USES_INTERNALS, reason="stock Numba cannot be made to wait")
def test_a_kernel_is_not_compiled_while_the_second_process_is_at_it(tmp_path):
    (tmp_path / "slow.py").write_text("from popsmith.fitting.compiled import kernel\none = kernel(lambda: 1)\n")
    one, sign = runpy.run_path(tmp_path / "slow.py")["one"], tmp_path / "warmed"
    slowly = [sys.executable, "-c", "import os, sys, time; time.sleep(3); os.mkdir(sys.argv[1])", sign]
    with compiling_in_background() as register_warm_up:
        register_warm_up(partial(subprocess.run, slowly), one)
        numba.njit(lambda: 1)()
        assert one() == 1 and sign.exists()


def test_compiling_goes_on_when_no_second_process_can_start():
    with mock.patch("subprocess.Popen", side_effect=OSError) as started, compiling_in_background() as register_warm_up:
        register_warm_up(print, kernels.arrange_all)
        assert numba.njit(lambda: 1)() == 1
    assert started.called
