"""Drafts a project from invented downloads, in this process, as `popsmith init` does."""

import tomllib

from support import write_files

import popsmith

TRACTS = ("1400000US49005000101", "1400000US49005000102")


def drafted(folder, **texts):
    """Returns the problem, and all that `init` has to say about it."""
    write_files(folder, **texts)
    draft = popsmith.draft_project(sorted(folder.iterdir()), folder / "project.toml")
    if draft.doubts:
        raise popsmith.InputError(*draft.doubts)
    return popsmith.load(folder / "project.toml"), " ".join(draft.notes)


def keys_of(folder):
    return tomllib.loads((folder / "project.toml").read_text("utf-8"))


def totals(problem):
    found = popsmith.diagnose(problem, floor=False)
    return found.zones, found.persons, found.households


def csv(header, rows, delimiter=","):
    return "\n".join(delimiter.join(map(str, row)) for row in (header.split(), *rows)) + "\n"


def numbered(table, rows, cell="{}_{:03}E"):
    """A Census Bureau table without labels. `rows` has the counts of each zone."""
    lines = range(1, len(next(iter(rows.values()))) + 1)
    return csv(" ".join(["GEO_ID", *(cell.format(table, line) for line in lines)]), [(z, *r) for z, r in rows.items()])


def labelled(table, cells, suffix="E"):
    """The same with data.census.gov's row of labels. A cell has one count for both tracts, or one for each."""
    rows = {zone: [n[at] if isinstance(n, tuple) else n for n in cells.values()] for at, zone in enumerate(TRACTS)}
    header, body = numbered(table, rows, "{}_{:03}" + suffix).split("\n", 1)
    labels = (f'"{"Estimate" * (suffix == "E")}!!Total:{path}"' for path in cells)
    return "\n".join([header, ",".join(["Geography", *labels]), body])
