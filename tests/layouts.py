"""Writes a known population as a statistics office might, in a layout chosen by a seed."""

import csv
import math
import random
from itertools import groupby, product
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import xlsxwriter
from layout_census import BANDS, CODES, LANGUAGES, population, summed, tables_of, words_of

CHANCES = {
    **dict.fromkeys(["one_file", "sex_first", "year_first", "latest_first", "says_under", "merged"], 0.5),
    **dict.fromkeys(["totals", "totals_first", "both_sexes"], 0.7),
    **dict.fromkeys(["titles", "footnotes", "bare_ages", "indicators", "parent_column", "bom"], 0.3),
    **dict.fromkeys(["subtotals", "overlapping", "percentages", "tenure", "work", "thousands"], 0.2),
    **dict.fromkeys(["suppressed", "whole_indicators", "states_year"], 0.15),
}
OPTIONS = {
    "names": [*LANGUAGES, *CODES, *CODES, *["English"] * 5, *["meaningless"] * 2],
    "shape": ["wide", "wide", "wide", "long", "long", "sexes across", "zones across"],
    "format": [",", ",", ";", "\t", "xlsx", "xlsx"],
    "persons": [*["age by sex"] * 6, "age and sex apart", "age and sex apart", "age", "sex"],
    "bands": [*BANDS, "five years"],
    "households": [None, "total", "size", "size"],
    "open_size": [4, 5, 6, 8],
    "residence": [*[None] * 10, "rows", "columns"],
    "years": [1, 1, 1, 1, 1, 1, 2, 3],
    "years_in": ["rows", "columns", "sheets"],
    "sex_sheets": [False, False, True],
    "identifiers": ["code", "name", "code and name", "code and name"],
    "codes": ["letters", "digits", "padded"],
    "levels": [1, 1, 1, 2, 3, 3],
    "parents": ["before", "before", "after", "apart"],
    "parents_marked": ["word", "capitals"],
    "rounding": [0, 0, 0, 0, 3, 5],
    "mark": ["x", "..", "*", "C"],
    "joiner": [" ", ": ", " - ", "/"],
    "year": range(2016, 2025),
}
# The languages that write a decimal comma, with their thousands separators.
SEPARATORS = dict.fromkeys(["French", "Polish", "Russian"], " ")
SEPARATORS |= dict.fromkeys(["Spanish", "German", "Portuguese", "Dutch", "Italian", "Indonesian", "Turkish"], ".")


class Truth(NamedTuple):
    """The latest year, before rounding. `age`, `sex` and `size` say whether the names reveal these attributes."""

    zones: int
    persons: int
    households: int | None
    age: bool
    sex: bool
    size: bool
    zone_persons: list[int]
    females: int
    under_15: int
    rounding_error: float
    suppressed: int

    def allowance(self, count, zones):
        """How far rounding and suppression may move a count that is summed over so many zones."""
        return 0.005 * count + self.rounding_error * math.sqrt(zones) + self.suppressed


class Area(NamedTuple):
    code: str
    name: str
    parent: str
    zones: tuple[int, ...]


def chosen_layout(pick):
    """Chooses each feature independently, then changes the combinations that no office would publish."""
    layout = SimpleNamespace(**{name: pick.choice(options) for name, options in OPTIONS.items()})
    vars(layout).update({name: pick.random() < chance for name, chance in CHANCES.items()})
    workbook, worded = layout.format == "xlsx", layout.names in LANGUAGES
    large = layout.bands == "single years" and (layout.years > 1 or layout.residence)
    layout.zones = round(math.exp(pick.uniform(math.log(3), math.log(8 if large else 60))))
    if not worded:
        layout.shape, layout.bare_ages, layout.says_under = "wide", False, False
        layout.sex_first = layout.names == "F_00_04"
    if layout.names == "meaningless" or layout.years == 1 or (layout.years_in == "sheets" and not workbook):
        layout.years_in = "rows"
    if layout.zones < 4:
        layout.levels = min(layout.levels, 2)
    layout.merged &= workbook and worded
    layout.sex_sheets &= workbook and worded and layout.persons == "age by sex"
    layout.sex_sheets &= layout.shape != "sexes across" and layout.years_in != "sheets"
    layout.both_sexes |= layout.shape == "sexes across" and layout.one_file
    layout.parent_column &= layout.shape != "zones across" and layout.zones >= 4
    layout.tenure &= layout.households is not None
    return layout


def areas_of(pick, layout, words):
    """The areas in the order of printing. A province has two zones or more, and its name tells it from them."""
    syllables = "bar", "den", "kol", "mir", "sa", "tor", "vel", "lu", "nor", "pi"
    names = iter(pick.sample(["".join(parts).title() for parts in product(syllables, repeat=3)], 100))

    def code(*numbers):
        digits = "".join(f"{number:02}" for number in numbers)
        return {"letters": f"XA{digits}", "digits": digits or "0", "padded": digits.ljust(4, "0")}[layout.codes]

    def family(parent, children):
        return [*children, parent] if layout.parents == "after" else [parent, *children]

    count = pick.randint(2, max(2, min(8, layout.zones // 2)))
    provinces = sorted([*range(count), *range(count), *pick.choices(range(count), k=60)][: layout.zones])
    areas = []
    for number, group in groupby(range(layout.zones), provinces.__getitem__):
        zones, name = tuple(group), next(names)
        children = [Area(code(number + 11, n), next(names), name, (zone,)) for n, zone in enumerate(zones, 1)]
        worded = layout.parents_marked == "word" and layout.names in LANGUAGES
        parent = Area(code(number + 11), f"{words.province} {name}" if worded else name.upper(), name, zones)
        areas += family(parent, children) if layout.levels == 3 else children
    if layout.parents == "apart":
        areas.sort(key=lambda area: len(area.zones) == 1)
    name = pick.choice([words.total if layout.names in LANGUAGES else "Total", next(names).upper()])
    return family(Area(code(), name, "", tuple(range(layout.zones))), areas) if layout.levels > 1 else areas


def protect(tables, areas, layout, rng):
    """Rounds each count at random, and hides a few small ones as -1. Returns the sum of those hidden."""
    counts = [line.values for table in tables for line in table.lines if line.kind == "count"]
    if base := layout.rounding:
        for values in counts:
            values[:] = (values + rng.integers(base, size=values.shape)) // base * base
    if not layout.suppressed:
        return 0
    zones = [row for row, area in enumerate(areas) if len(area.zones) == 1]
    small = sorted((v[row, 0, 0], n, row) for n, v in enumerate(counts) for row in zones if 0 < v[row, 0, 0] < 30)
    hidden = small[: rng.integers(1, 6)]
    for _, n, row in hidden:
        counts[n][row, 0] = -1
    return int(sum(count for count, _, _ in hidden))


def topic_of(table, number, layout, words):
    if layout.names == "T1_1AGE0M":
        return f"T{number}_1{'' if table.by == words.age else table.counted.replace(' ', '')}{table.by}"
    plain = not table.counted or (table.by == words.age and table.lines[0].sex)
    if plain and layout.shape == "wide" and not layout.merged:
        return ""
    return table.subject if layout.names in LANGUAGES else "_".join(f"{table.counted} {table.by}".split())


def cells_of(tables, areas, layout, words):
    """Yields the labels and the value of each cell. `tables` maps each table's number to the table."""
    years = range(layout.years)[:: 1 if layout.latest_first else -1]
    places = list(enumerate([words.total, words.urban, words.rural] if layout.residence else [""]))
    pairs = list(product(range(len(areas)), years))
    if layout.year_first and layout.shape != "zones across":
        pairs.sort(key=lambda pair: years.index(pair[1]))
    wide, lines = layout.shape == "wide", []
    sexed = any(table.lines[0].sex for table in tables.values())
    for number, table in tables.items():
        topic = topic_of(table, number, layout, words)
        for line in table.lines:
            sex = line.sex or (words.total if sexed and not wide else "")
            unit = words.value if wide or len(tables) > 1 or not table.counted else table.counted
            if wide and not (layout.merged and layout.percentages):
                unit = ""
            if line.kind == "percentage":
                unit = "%" if layout.names in LANGUAGES else "PCT"
            lines.append(({"topic": topic, "item": line.item, "sex": sex, "unit": unit}, line))
    for (row, year), (place, residence), (labels, line) in product(pairs, places, lines):
        value = line.values[row, year, place].item()
        if line.kind == "count":
            value = layout.mark if value < 0 else value
        elif math.isnan(value):
            value = "-"
        else:
            value = round(value) if line.kind == "indicator" and layout.whole_indicators else round(float(value), 1)
        yield labels | {"area": areas[row], "year": layout.year - 5 * year, "residence": residence}, value


def axes_of(tables, layout):
    """The labels that go down the rows, across the columns, and on the sheets."""
    sexed = any(table.lines[0].sex for table in tables.values())
    inner = ["item"] if not sexed else ["sex", "item"] if layout.sex_first else ["item", "sex"]
    topic = ["topic"] * (len(tables) > 1 or layout.shape in ("wide", "zones across"))
    outer = {"rows": [], "columns": [], "sheets": [], None: []}
    outer[layout.years_in if layout.years > 1 or layout.states_year else None].append("year")
    outer[layout.residence].append("residence")
    sheets = outer["sheets"] + ["sex"] * (sexed and layout.sex_sheets)
    area, line = ["area"], [name for name in topic + inner if name not in sheets]
    across = ["sex"] * (sexed and layout.shape == "sexes across")
    if layout.shape == "wide":
        return area + outer["rows"], [*outer["columns"], *line, "unit"], sheets
    if layout.shape == "zones across":
        return outer["rows"] + line, area + outer["columns"] + ["unit"] * layout.percentages, sheets
    unit = ["unit"] * (layout.percentages or not across)
    down = [name for name in line if name not in across]
    return area + outer["rows"] + down, outer["columns"] + across + unit, sheets


def column_name(labels, layout):
    """One name for a column that has several labels."""
    if layout.names in LANGUAGES:
        return layout.joiner.join(str(label) for label in labels.values() if label)
    line = [labels[name] for name in labels if name in ("topic", "sex", "item") and labels[name]]
    stem = "".join(line) if layout.names == "T1_1AGE0M" else "_".join(line)
    if layout.names == "F_00_04" and stem in ("M_T", "F_T", "T_T"):
        stem += "L"
    return "_".join(str(part) for part in [stem, *map(labels.get, ["unit", "residence", "year"])] if part)


def sheets_of(tables, areas, layout, words):
    """Yields the name, header rows, body and number of label columns of each sheet that these tables fill."""
    down, across, apart = axes_of(tables, layout)
    fields = ["parent"] * layout.parent_column + layout.identifiers.split(" and ")
    by = next(iter(tables.values())).by if len(tables) == 1 else ""
    headings = vars(words) | {"parent": words.province, "topic": words.indicator, "item": by or words.indicator}
    if "topic" in down and not by:
        headings["item"] = f"{words.indicator} 2"
    stub = [headings[each] for name in down for each in (fields if name == "area" else [name])]

    def shown(label):
        return [getattr(label, field) for field in fields] if isinstance(label, Area) else [label]

    sheets = {}
    for labels, value in cells_of(tables, areas, layout, words):
        sheet, row, column = (tuple(labels[name] for name in axis) for axis in (apart, down, across))
        rows, columns = sheets.setdefault(sheet, ({}, {}))
        rows.setdefault(row, {})[columns.setdefault(column, len(columns))] = value
    for sheet, (rows, columns) in sheets.items():
        columns = [[" ".join(map(str, shown(label))) for label in column] for column in columns]
        if layout.merged:
            header = [list(level) for level in zip(*columns, strict=True) if any(level)]
        elif layout.names == "meaningless":
            header = [[f"V{number + 1}" for number in range(len(columns))]]
        else:
            header = [[column_name(dict(zip(across, column, strict=True)), layout) for column in columns]]
        header = [(stub if depth == 0 else [""] * len(stub)) + level for depth, level in enumerate(header)]
        body = [
            [part for label in row for part in shown(label)] + [values.get(n, "") for n in range(len(columns))]
            for row, values in rows.items()
        ]
        yield " ".join(map(str, sheet)), header, body, len(stub)


def write_csv(path, sheet, layout):
    comma = layout.names in SEPARATORS and layout.format != ","
    marks = str.maketrans({",": SEPARATORS[layout.names], ".": ","} if comma else {})
    form = "," if layout.thousands and (comma or layout.names not in SEPARATORS) else ""

    def text(value):
        return value if isinstance(value, str) else format(value, form).translate(marks)

    body = [row[: sheet.stub] + [text(value) for value in row[sheet.stub :]] for row in sheet.body]
    with path.open("w", newline="", encoding="utf-8-sig" if layout.bom else "utf-8") as file:
        csv.writer(file, delimiter=layout.format).writerows(sheet.above + sheet.header + body + sheet.below)


def write_workbook(path, sheets, layout):
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        grouped = book.add_format({"num_format": "#,##0"}) if layout.thousands else None
        centred = book.add_format({"align": "center"})  # Without a format, a merge leaves the covered cells filled.
        for sheet in sheets:
            page, top, depth = book.add_worksheet(sheet.name), len(sheet.above), len(sheet.header)
            for r, row in enumerate(sheet.above + sheet.header + sheet.body + sheet.below):
                for c, value in enumerate(row):
                    number = layout.codes == "digits" and c < sheet.stub and str(value).isdigit() and r >= top + depth
                    style = grouped if c >= sheet.stub and isinstance(value, int) else None
                    page.write(r, c, int(value) if number else value, style)
            for c in range(sheet.stub if depth > 1 else 0):
                page.merge_range(top, c, top + depth - 1, c, sheet.header[0][c], centred)
            for level in range(depth - 1):
                paths = list(zip(*sheet.header[: level + 1], strict=True))
                for labels, run in groupby(range(sheet.stub, len(paths)), paths.__getitem__):
                    first, *others = run
                    if others and labels[-1]:
                        page.merge_range(top + level, first, top + level, others[-1], labels[-1], centred)


def write_files(folder, tables, areas, layout, words):
    """Tables in one file lie side by side or end to end, unless a workbook gives each its own sheets."""
    numbered = dict(enumerate(tables, 1))
    joined = layout.one_file and not layout.sex_sheets
    groups = [numbered] if joined else [{number: table} for number, table in numbered.items()]
    files = {}
    for number, group in enumerate(groups, 1):
        subjects = [table.subject for table in group.values()]
        title = [f"{number}. " + ("; ".join(subjects) if layout.names in LANGUAGES else "Census tables")]
        for name, header, body, stub in sheets_of(group, areas, layout, words):
            when = name or (str(layout.year) if layout.years == 1 else "")
            sheet = SimpleNamespace(name=name or f"T{number}", header=header, body=body, stub=stub)
            sheet.above = [title, *[[when]] * bool(when), []] * layout.titles
            sheet.below = [[], [words.source], [f"© {layout.year + 1}"]] * layout.footnotes
            if name and layout.one_file and not joined:
                sheet.name = f"T{number} {name}"
            files.setdefault(1 if layout.one_file else number, []).append(sheet)
    suffix = {"xlsx": "xlsx", "\t": "tsv"}.get(layout.format, "csv")
    paths = [folder / f"table{number}.{suffix}" for number in files]
    for path, sheets in zip(paths, files.values(), strict=True):
        if suffix == "xlsx":
            write_workbook(path, sheets, layout)
        else:
            write_csv(path, sheets[0], layout)
    return paths


def write(seed, folder):
    """Writes the files of this seed in the folder. Returns their paths, the layout as a dict, and the `Truth`."""
    pick, rng, folder = random.Random(seed), np.random.default_rng(seed), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    layout = chosen_layout(pick)
    named = layout.names != "meaningless"
    words = words_of(layout.names if named else "English")
    known, areas = population(rng, layout.zones, layout.years), areas_of(pick, layout, words)
    tables = tables_of(summed(known, [list(area.zones) for area in areas]), layout, words)
    suppressed = protect(tables, areas, layout, rng)
    people = known.people[:, 0].sum(1)
    cells = max(2 * len(BANDS[layout.bands]) if "age" in layout.persons else 2, layout.open_size)
    cells *= 2 if layout.residence else 1
    truth = Truth(
        zones=layout.zones,
        persons=int(people.sum()),
        households=int(known.homes[:, 0].sum()) if layout.households else None,
        age=named and "age" in layout.persons,
        sex=named and "sex" in layout.persons,
        size=named and layout.households == "size",
        zone_persons=sorted(people.sum((1, 2)).tolist()),
        females=int(people[:, 1].sum()),
        under_15=int(people[..., :15].sum()),
        # Four standard deviations of a zone's sum: that of one rounded cell is at most half the base.
        rounding_error=2 * layout.rounding * math.sqrt(cells),
        suppressed=suppressed,
    )
    return write_files(folder, tables, areas, layout, words), vars(layout), truth
