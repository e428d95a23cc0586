"""Gets a new user started: copies the demo project, or drafts a project file."""

import tomllib
from pathlib import Path

from popsmith.check.totals import implausible_totals
from popsmith.check.warnings import untied_warnings
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.model.settings import Limits
from popsmith.read.drafting.project import drafted_project
from popsmith.read.project.resolving import resolve
from popsmith.write.starter import copy_missing, write_new

DEMO = Path(__file__).parent.parent / "demo"
_LARGE_ZONES = "\n[limits]\npersons_per_zone = 150_000_000  # a whole country may be one zone\n"


def copy_demo_project(out: Path) -> Path:
    copy_missing(DEMO, out)
    return out / "project.toml"


def draft_project(tables: list[Path], out: Path) -> tuple[Problem, list[str]]:
    """Writes the draft, and returns its problem with notes for the user. A draft that does not load is still kept."""
    text, notes, questions = drafted_project(tables, out)
    if questions:
        write_new(out, text + _LARGE_ZONES)
        raise InputError(*questions, f"The draft is in {out}. Make that choice there, then run it.")
    try:
        problem = resolve(tomllib.loads(text + _LARGE_ZONES), out.name, [out.parent])
    except InputError as error:
        write_new(out, text)
        raise InputError(
            *notes, *error.faults, f"The draft is in {out}, but does not load until that is fixed."
        ) from None
    if (largest := problem.zone_sizes.max()) > Limits().persons_per_zone:
        text += _LARGE_ZONES
        notes.append(f"One zone has {largest:,.0f} persons, all held in memory at once. Smaller zones would need less.")
    write_new(out, text)
    return problem, [*implausible_totals(problem), *notes, *untied_warnings(problem), *problem.adjustments]
