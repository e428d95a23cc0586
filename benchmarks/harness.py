"""Timing whole processes, calling the independent scorers, and printing results."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
EXAMPLES, SCORERS, CASES = HERE.parent / "examples", HERE / "scorers", HERE / "cases"
_LAUNCHER = (CASES / "launch.py").read_text()
PEERS = ("populationsim==0.10.0", "ipfn")
RELEASE = "70f109a"
TRUTHS = ("spain-2017", "montpellier-2014")
HELD_OUT_TRUTH = "pakistan-2015"
"""No setting may be chosen on this population."""

# Some machines pin OpenBLAS to an old kernel or forbid cached bytecode, which would slow every program here.
_SLOWING = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in _SLOWING}


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    processor_seconds: float
    output: str

    @property
    def cells(self) -> list[str]:
        return [f"{self.seconds:.{1 + (self.seconds < 1)}f}", f"{self.megabytes:,.0f}"]


def timed(*command: Any, repeats: int = 1, **options: Any) -> Timing:
    """Wall time and peak resident memory of the whole process; of several runs, the median by time."""
    runs = []
    for _ in range(repeats):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": ENVIRONMENT}
        done = subprocess.run([sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], **streams | options)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stdout[-3000:]}")
        output, _, figures = done.stdout.rpartition("\n")
        seconds, kilobytes, processor_seconds = map(float, figures.split())
        runs.append(Timing(seconds, kilobytes / 1024, processor_seconds, output))
    return median(runs)


def median(runs: Sequence[Timing]) -> Timing:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def spread(runs: Sequence[Timing]) -> str:
    seconds = [run.seconds for run in runs]
    return f"{median(runs).seconds:.1f} ({min(seconds):.1f} to {max(seconds):.1f})"


def stolen_seconds() -> float:
    """Processor time that a virtual machine's host has withheld since it started."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def popsmith(*arguments: Any, repeats: int = 1) -> Timing:
    return timed(sys.executable, "-m", "popsmith", *arguments, repeats=repeats)


def new_environment(folder: Path, *requirements: Any) -> Path:
    """Its folder of programs."""
    timed(sys.executable, "-m", "venv", "--clear", folder)
    timed(folder / "bin" / "pip", "install", *requirements)
    return folder / "bin"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


class Bench:
    def __init__(self, data: Path, scratch: Path) -> None:
        self.data, self.scratch, self.out = data, scratch, scratch / "out"
        self.missed: list[str] = []

    def require(self, target: str, met: bool) -> None:
        if not met:
            self.missed.append(target)

    def run(self, project: Path, *flags: Any, repeats: int = 1) -> Timing:
        shutil.rmtree(self.out, ignore_errors=True)
        return popsmith("run", project, "--out", self.out, *flags, repeats=repeats)

    def edited(self, project: Path, edit: Callable[[str], str]) -> Path:
        """A changed copy of a project file."""
        text, copy = project.read_text(), self.scratch / f"edited-{project.name}"
        assert edit(text) != text
        copy.write_text(edit(text))
        return copy

    def summary(self) -> dict[str, Any]:
        return json.loads((self.out / "run.json").read_text())["summary"]

    def score(self, tool: str, *arguments: Any) -> dict[str, Any]:
        return json.loads(timed(sys.executable, SCORERS / tool, *arguments, stderr=None).output)

    def make(self, tool: str, *arguments: Any) -> None:
        timed(sys.executable, SCORERS / tool, "make", *arguments)

    def truth(self, name: str) -> tuple[Path, Path]:
        """A real population, and the folder of the tables that hide it."""
        population, tables = self.data / "truth" / f"{name}.csv.gz", self.scratch / name
        self.make("truth.py", population, tables)
        return population, tables

    @cached_property
    def peers(self) -> Path:
        programs = self.scratch / "peers" / "bin"
        return programs if (programs / "populationsim").exists() else new_environment(programs.parent, *PEERS)

    @cached_property
    def release(self) -> Path:
        programs, source = self.scratch / "release" / "bin", f"git+{HERE.parent.as_uri()}@{RELEASE}"
        return programs if (programs / "popsmith").exists() else new_environment(programs.parent, source)
