"""Reads all the files as sets of counts, one for each system of zones."""

import re
from collections import Counter
from dataclasses import dataclass

from popsmith.model.errors import InputError, listed, suggest
from popsmith.read.drafting.choices import NONE, Choices, Findings
from popsmith.read.drafting.general.blocks import Block, blocks_of
from popsmith.read.drafting.general.counts import Counts
from popsmith.read.drafting.general.flags import series_named
from popsmith.read.drafting.general.implied_totals import with_topic_totals
from popsmith.read.drafting.general.joining import joined
from popsmith.read.drafting.general.lookups import codebook_in, is_crosswalk, may_be_codebook
from popsmith.read.drafting.general.melting import counts_of
from popsmith.read.drafting.general.names import year_in
from popsmith.read.drafting.general.selection import zone_choice
from popsmith.read.drafting.general.years import chosen_year, of_one_year
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.spec import Source
from popsmith.read.tables.sheet import Sheet, as_sheet

_MAX_LABELS_EXPLAINED = 2000


@dataclass(frozen=True)
class Inputs:
    systems: list[Counts]
    crosswalk: tuple[FoundGrid, Sheet] | None


def inputs_in(grids: list[FoundGrid], codebooks: list[FoundGrid], choices: Choices, findings: Findings) -> Inputs:
    """`codebooks` are the grids of the file that --codebook names. One among the other files is recognised."""
    crosswalk = None
    for found in grids if len({found.path for found in grids}) > 1 else ():
        if crosswalk is None and is_crosswalk(found.path, sheet := as_sheet(found.grid, Source(), lambda _: False)):
            crosswalk = found, sheet
    grids = _of_one_year([found for found in grids if not crosswalk or found is not crosswalk[0]], choices, findings)
    blocks = {found: blocks_of(found.path, found.keys, found.grid) for found in grids}
    codebook = _codebook(blocks, codebooks, findings)
    for path in dict.fromkeys(found.path for found in blocks):
        if not any(in_grid for found, in_grid in blocks.items() if found.path == path):
            findings.doubts.append(
                f"{path.name}: no table of numbers with a header was found in it. Check it, or leave it out."
            )
    all_blocks = [block for in_grid in blocks.values() for block in in_grid]
    _check_zone_column(all_blocks, choices)
    titles = Counter(title for block in all_blocks for title in {name for names in block.sheet.names for name in names})
    shared = {title for title, uses in titles.items() if uses > 1} | {
        name for names in (crosswalk[1].names if crosswalk else ()) for name in names
    }
    parts = [counts for block in all_blocks if (counts := counts_of(block, codebook, shared, choices, findings))]
    if not parts:
        raise InputError(*findings.doubts, "A draft needs a table with a header, labels and counts. Give one.")
    parts = [with_topic_totals(counts, choices, findings) for counts in parts]
    systems = [of_one_year(counts, choices, findings) for counts in joined(parts, choices, findings)]
    if choices.year is not None and not findings.has_chosen_year:
        findings.notes.append(f"The files give no choice of years, so --year {choices.year} had no effect.")
    for name, value in (("persons", choices.persons), ("households", choices.households)):
        if value and value != NONE and not any(series_named(counts, value) for counts in systems):
            unknown = (part for part in value.split("+") if not any(series_named(counts, part) for counts in systems))
            value = next(filter(None, unknown), value)
            labels = [series.label for counts in systems for series in counts.series if not series.parts]
            raise InputError(f"--{name}: no column of numbers is called {value!r}. {suggest(value, labels[:3000])}")
    return Inputs(systems, crosswalk)


def _of_one_year(grids: list[FoundGrid], choices: Choices, findings: Findings) -> list[FoundGrid]:
    """Keeps one year's sheets of each workbook whose sheets are named by year."""
    kept: list[FoundGrid] = []
    for path in dict.fromkeys(found.path for found in grids):
        years = {found: year_in(found.keys.get("sheet", "")) for found in grids if found.path == path}
        names = Counter(re.sub(r"\d{4}", "", found.keys["sheet"]) for found, year in years.items() if year)
        if max(names.values(), default=0) > 1:
            chosen = chosen_year(set(filter(None, years.values())), path.name, choices, findings)
            years = {found: year for found, year in years.items() if year in (chosen, None)}
        kept += years
    return kept


def _codebook(blocks: dict[FoundGrid, list[Block]], given: list[FoundGrid], findings: Findings) -> dict[str, str]:
    """Returns the meanings of the codes, and removes from `blocks` any grid that gave them."""
    codebook: dict[str, str] = {}
    for found in [*given, *(found for found in blocks if len(blocks) > 1 and may_be_codebook(found.grid))]:
        others = [
            block
            for other, in_grid in blocks.items()
            if other is not found and (found in given or other.path != found.path or len(blocks) < 6)
            for block in in_grid
        ]
        codes = {cell for block in others for row in block.header for cell in row if cell}
        if found in given:
            columns = [
                column
                for block in others
                for column in block.sheet.body.columns
                if len(column.labels) < _MAX_LABELS_EXPLAINED
            ]
            codes |= {label for column in columns for label in column.labels}
        elif blocks[found] and len(codes) < 8:
            continue
        explained = codebook_in(found.grid, codes)
        if found in given or (len(explained) > 0.3 * len(codes) and len(explained) > 4):
            codebook |= explained
            blocks.pop(found, None)
            findings.notes += [f"{found.path.name} was read as the codebook."] * (found not in given)
    if given and not codebook:
        raise InputError(
            f"--codebook: {given[0].path.name} explains none of the tables' columns. It needs a column with their "
            "names, and one with their meanings."
        )
    return codebook


def _check_zone_column(blocks: list[Block], choices: Choices) -> None:
    wanted = zone_choice(choices.zone)
    names = {
        name for block in blocks for c in block.sheet.filled() for name in (*block.sheet.names[c], f"column {c + 1}")
    }
    if wanted and not wanted.patterns and wanted.column.casefold() not in map(str.casefold, names):
        titles = dict.fromkeys(block.sheet.title(column) for block in blocks for column in block.sheet.filled())
        sources = listed(dict.fromkeys(block.path.name for block in blocks), 3)
        raise InputError(f"--zone: there is no column {wanted.column!r} in {sources}. {suggest(wanted.column, titles)}")
