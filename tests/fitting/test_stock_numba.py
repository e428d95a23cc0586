"""Without Numba's internals, and without Numba's compiler, the populations are the same."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import cli, contents, write_files

SCRIPT = Path(__file__).with_name("every_kernel.py")


def unused_kernels(*arguments, **variables):
    command = [sys.executable, SCRIPT, *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_an_unknown_version_of_numba_gives_the_same_bytes_from_every_kernel(tmp_path):
    assert unused_kernels(tmp_path / "stock", "0.999.0", NUMBA_CACHE_DIR=str(tmp_path / "cache")) == []
    unused_kernels(tmp_path / "usual")
    assert contents(tmp_path / "stock") == contents(tmp_path / "usual")


def test_an_unknown_version_of_numba_imports_none_of_its_internals():
    code = "import sys, numba; numba.__version__ = '0.999.0'; import popsmith.fitting.newton; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert [name for name in modules if "_numba_internals" in name] == ["popsmith.fitting._numba_internals"]


TINY = """
format = 1
tables = [
    { file = "ages.csv", counts = "persons" },
    { file = "sizes.csv", counts = "households" },
    { file = "tenure.csv", counts = "households" },
]
"""


@pytest.mark.parametrize("method", ["assemble", "reweight", "recombine"])
def test_a_tiny_project_gives_the_same_bytes_uncompiled(tmp_path, method):
    rules = 'households.preset = "ordinary"' if method == "assemble" else 'sample.persons = "sample.csv"'
    project = write_files(
        tmp_path / "project",
        project__toml=TINY + rules + "\nattributes.tenure.in_sample = false" * (method != "assemble"),
        ages__csv="zone,age,sex,count\nA,0-17,F,2\nA,0-17,M,1\nA,18-64,F,5\nA,18-64,M,6\n",
        sizes__csv="zone,size,count\nA,1,3\nA,2,1\nA,3,3\n",
        tenure__csv="zone,tenure,count\nA,owner,4\nA,renter,3\n",
        sample__csv="household_id,age,sex\n1,30,F\n2,50,M\n3,41,F\n3,44,M\n4,35,F\n4,36,M\n4,5,F\n5,40,F\n5,42,M\n5,9,M\n",
    )
    run, files = ("run", project, "--method", method, "--out"), ("households.csv", "persons.csv")
    said = cli(*run, tmp_path / "uncompiled", env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).stderr
    cli(*run, tmp_path / "usual")
    assert contents(tmp_path / "uncompiled", *files) == contents(tmp_path / "usual", *files)
    assert "RuntimeWarning" not in said
