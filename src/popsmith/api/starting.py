"""First steps: the demo, and a drafted project file."""

from pathlib import Path

from popsmith.api.loading import load
from popsmith.check.totals import implausible_totals
from popsmith.model.errors import InputError
from popsmith.model.problem import Problem
from popsmith.read.drafting.project import drafted_project
from popsmith.write.starter import copy_missing, write_new

DEMO = Path(__file__).parent.parent / "demo"


def leave_demo_project(out: Path) -> Path:
    copy_missing(DEMO, out)
    return out / "project.toml"


def draft_project(tables: list[Path], out: Path) -> tuple[Problem, list[str]]:
    """Writes the draft, and returns it with what the user should look at. One that does not load stays."""
    text, notes = drafted_project(tables, out)
    write_new(out, text)
    try:
        problem = load(out)
    except InputError as error:
        raise InputError(
            *notes, *error.faults, f"The draft is in {out}, but does not load until that is mended."
        ) from None
    return problem, [*implausible_totals(problem), *notes, *problem.untied.values(), *problem.adjustments]
