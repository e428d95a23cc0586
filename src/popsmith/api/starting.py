"""First steps: the demo, and a drafted project file."""

from pathlib import Path

from popsmith.api.loading import load
from popsmith.model.errors import InputError
from popsmith.read.drafting.project import drafted_project
from popsmith.write.starter import copy_missing, write_new

DEMO = Path(__file__).parent.parent / "demo"


def leave_demo_project(out: Path) -> Path:
    copy_missing(DEMO, out)
    return out / "project.toml"


def draft_project(tables: list[Path], out: Path) -> list[str]:
    """Writes the draft, and returns what the user should look at, including any fault that it still has."""
    text, notes = drafted_project(tables, out)
    write_new(out, text)
    try:
        load(out)
    except InputError as error:
        notes += [f"The draft does not load yet. {fault}" for fault in error.faults]
    return notes
