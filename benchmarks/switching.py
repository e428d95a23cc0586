"""PopulationSim and popsmith on every small case, with their files compared."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

from harness import CASES, ENVIRONMENT, Bench, print_table

OWN_FILES = ("timing_log.csv", "mem.csv", "mem_populationsim.csv", "breadcrumbs.csv")
LISTED_DIFFERENCES = ("final_household_groups.csv", "group_size", "group_id")
"""Files and columns that docs/populationsim.md says are not written."""


def _ran(program: list, project: Path, out: str) -> bool:
    (project / out).mkdir()
    command = [*program, "-w", ".", "-o", out]
    return not subprocess.run(command, cwd=project, env=ENVIRONMENT, capture_output=True).returncode


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def _differences(theirs: Path, ours: Path) -> list[str]:
    found = []
    for path in sorted(path for path in theirs.glob("*.csv") if path.name not in OWN_FILES + LISTED_DIFFERENCES):
        if not (ours / path.name).exists():
            found.append(f"no {path.name}")
            continue
        (header, *rows), (own_header, *own_rows) = _rows(path), _rows(ours / path.name)
        if [name for name in header if name not in LISTED_DIFFERENCES] != own_header:
            found.append(f"columns of {path.name}")
        elif ("households" in path.name or "expanded" in path.name) and len(rows) != len(own_rows):
            found.append(f"{len(own_rows)} rows for {len(rows)} in {path.name}")
        elif "per_num" in header and _is_in_order(header, rows) and not _is_in_order(header, own_rows):
            found.append(f"order of {path.name}")
        elif path.name.startswith("synthetic") and any(cell.startswith("'") for row in own_rows for cell in row):
            found.append(f"values of {path.name}")
    return found


def _is_in_order(header: list[str], rows: list[list[str]]) -> bool:
    numbers = [int(row[header.index("per_num")]) for row in rows]
    return all(number in (1, before + 1) for before, number in zip([0, *numbers], numbers, strict=False))


def switching(bench: Bench) -> None:
    rows = []
    for case in sorted((CASES / "populationsim").iterdir()):
        project = bench.scratch / "case"
        shutil.rmtree(project, ignore_errors=True)
        for path in (path for folder in ("configs", "data") for path in (case / folder).iterdir()):
            (project / path.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, project / path.parent.name / path.name)
        theirs = _ran([bench.peers / "populationsim"], project, "theirs")
        ours = _ran([sys.executable, "-m", "popsmith", "run"], project, "ours")
        found = _differences(project / "theirs", project / "ours") if theirs and ours else []
        rows.append([case.name, *("runs" if own else "fails" for own in (theirs, ours)), "; ".join(found) or "none"])
        bench.require(f"{case.name} as in PopulationSim", not found and (ours or not theirs))
    print_table(["case", "PopulationSim", "popsmith", "differences"], rows)
