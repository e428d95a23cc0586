"""Drafts each published set that has a known total, and compares the draft with it.

python benchmarks/drafts.py DATA_FOLDER [--no-recipes] [SET...]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import popsmith


def verdict(draft: popsmith.Draft, truth: dict) -> list[str]:
    """Returns what is wrong with a draft."""
    if draft.problem is None:
        return ["does not load"]
    found, faults = popsmith.diagnose(draft.problem, floor=False), []
    for name, tolerance in (("zones", 0), ("persons", 0.005), ("households", 0.005)):
        if truth[name] is not None and abs((getattr(found, name) or 0) - truth[name]) > tolerance * truth[name]:
            faults.append(f"{getattr(found, name)} {name}, not {truth[name]}")
    fitted = {dimension.name for table in draft.problem.tables for dimension in table.dimensions}
    return faults + [f"no table by {name}" for name in truth["attributes"] if name not in fitted]


def main(data: Path, recipes: bool, names: list[str]) -> None:
    for name, truth in json.loads((data / "as-published" / "truths.json").read_text("utf-8")).items():
        if name in names or not names:
            files = [data / "as-published" / name / file for file in truth["files"]]
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                draft = popsmith.draft_project(files, Path(folder) / "project.toml", recipes=recipes)
                seconds, state = time.perf_counter() - start, "in doubt" if draft.doubts else "certain"
                print(f"{name:18} {seconds:5.1f} s  {state:9} {'; '.join(verdict(draft, truth)) or 'right'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--no-recipes" not in sys.argv, [name for name in sys.argv[2:] if name[0] != "-"])
