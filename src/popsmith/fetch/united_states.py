"""Gets the American Community Survey's files for a state or some of its counties."""

from collections.abc import Sequence
from pathlib import Path

from popsmith.fetch.acs_tables import BLOCK_GROUP, TRACT, AcsTable, Level, get_labels, get_table, has_recipe
from popsmith.fetch.contents import Delimited, Zip
from popsmith.fetch.folder import DownloadError, Fetched, Folder, Total
from popsmith.fetch.names import table_ids
from popsmith.fetch.outlines import NO_OUTLINES
from popsmith.fetch.services import CENSUS_FILES, KEY_VARIABLE, has_key, where_to_get_a_key
from popsmith.fetch.transfer import Resource
from popsmith.fetch.us_places import Place, find_place
from popsmith.model.errors import InputError, listed, suggest

_USUAL_TABLES = ("B01001", "B11016", "B19001", "B08202", "B26001")
_TABLES_OF_ALL = {
    "persons": ("B01001", "B01003", "B02001", "B03002", "B03003"),
    "households": ("B11016", "B11001", "B19001", "B25003", "B25009", "B25044", "B08201", "B08202"),
}
"""The first line of each counts every one of these units."""
_LEVELS = {"tract": TRACT, "block-group": BLOCK_GROUP}
_FIRST_YEAR, _FIRST_YEAR_OF_BLOCK_GROUPS, _FIRST_YEAR_OF_SUMMARY_FILES = 2010, 2013, 2021
_FIRST_YEAR_OF_NEW_TRACTS = 2020


def get_united_states(
    folder: Folder, state: str, counties: Sequence[str], level_name: str, year: int, tables: Sequence[str] | None
) -> Fetched:
    ids = table_ids(_USUAL_TABLES if tables is None else tables, r"[BC]\d{5}[A-Z]{0,3}", "B01001,B19001")
    level = _level_named(level_name)
    _check_request(ids, level, year)
    place, notes = find_place(folder, state, counties, year), list[str]()
    found = _tables(folder, ids, place, level, year, notes)
    named = {f"ACSDT5Y{year}.{table.id}.csv": table for table in found}
    texts = {
        name: table.as_csv({} if has_recipe(table.id) else get_labels(folder, table.id, year))
        for name, table in named.items()
    }
    whole = [*(_sample(folder, unit, place, year) for unit in "hp"), _tracts_to_pumas(folder, place, year)]
    return Fetched(texts, notes, whole, _totals(named, level), _outlines(folder, place, level, year, notes))


def _level_named(name: str) -> Level:
    if (level := _LEVELS.get(name.lower().replace("_", "-").replace(" ", "-"))) is None:
        raise InputError(f"--level is tract or block-group, not {name!r}. {suggest(name, _LEVELS)}")
    return level


def _check_request(ids: list[str], level: Level, year: int) -> None:
    first = _FIRST_YEAR_OF_BLOCK_GROUPS if level is BLOCK_GROUP else _FIRST_YEAR
    if year < first:
        raise InputError(f"--year {year}: tables by {level.name} begin in {first}. Give the last of the five years.")
    get_a_key = f"set {KEY_VARIABLE}. {where_to_get_a_key()}"
    if year < _FIRST_YEAR_OF_SUMMARY_FILES and not has_key():
        raise InputError(
            f"--year {year}: the tables that need no key begin in {_FIRST_YEAR_OF_SUMMARY_FILES}. Give a later year, "
            f"or {get_a_key}"
        )
    if (unknown := [table for table in ids if not has_recipe(table)]) and not has_key():
        raise InputError(
            f"--tables: popsmith reads {listed(unknown)} by the labels of the cells, which only the API has. Check the "
            f"ids, leave them out, or {get_a_key}"
        )


def _tables(folder: Folder, ids: list[str], place: Place, level: Level, year: int, notes: list[str]) -> list[AcsTable]:
    """Returns the tables that have figures. One that has none for block groups is taken by tract."""
    at_level = [get_table(folder, table, place, level, year) for table in ids]
    if not any(table.has_figures for table in at_level):
        _forget(folder, at_level)
        raise InputError(
            f"The Bureau has no figures by {level.name} in {listed(ids)} for {listed(place.prefixes)} in {year}. "
            "Check --level, --year and --county."
        )
    found = []
    for table in at_level:
        if not table.has_figures and level is BLOCK_GROUP:
            table = get_table(folder, table.id, place, TRACT, year)
            notes += [f"{table.id} is not published for block groups, so it is by tract."] * table.has_figures
        if table.has_figures:
            found.append(table)
        else:
            _forget(folder, [table])
            notes.append(f"{table.id} has no figures for this place, and was left out.")
    _check_same_areas(folder, found)
    return found


def _check_same_areas(folder: Folder, tables: list[AcsTable]) -> None:
    """A file that is cut at the end of a line looks whole, except beside the others."""
    areas = {area for table in tables for area in table.rows}
    for table in tables:
        if lacking := sorted(area for area in areas - table.rows.keys() if area.startswith(table.level.prefix)):
            _forget(folder, [table])
            raise InputError(
                f"{table.id} lacks {listed(lacking, 3)}, which the other tables have, so it may have been cut short. "
                "Run the same command again, or leave it out of --tables."
            )


def _forget(folder: Folder, tables: list[AcsTable]) -> None:
    for source in filter(None, (table.source for table in tables)):
        folder.forget(source)


def _totals(tables: dict[str, AcsTable], level: Level) -> list[Total]:
    totals = []
    for unit, ids in _TABLES_OF_ALL.items():
        found = (name for name, table in tables.items() if table.id in ids and table.level is level)
        if name := next(found, None):
            totals.append(Total(unit, name, f"{tables[name].id}_001E"))
    return totals


def _sample(folder: Folder, unit: str, place: Place, year: int) -> Path:
    name = f"csv_{unit}{place.postal_code.lower()}.zip"
    address = CENSUS_FILES.address(f"/programs-surveys/acs/data/pums/{year}/5-Year/{name}")
    return folder.get(Resource(address, f"{year}/{name}", Zip(".csv")), if_absent="Check --year.")


def _tracts_to_pumas(folder: Folder, place: Place, year: int) -> Path:
    census, directory = (2020, "rel2020") if year >= _FIRST_YEAR_OF_NEW_TRACTS else (2010, "rel")
    name = f"{census}_Census_Tract_to_{census}_PUMA.txt"
    address = CENSUS_FILES.address(f"/geo/docs/maps-data/data/{directory}/{name}")
    columns = ("STATEFP", "COUNTYFP", "TRACTCE", "PUMA5CE")
    return folder.get(Resource(address, name, Delimited(",", columns, row_start=f"{place.state},")))


def _outlines(folder: Folder, place: Place, level: Level, year: int, notes: list[str]) -> Path | None:
    name = f"cb_{year}_{place.state}_{level.outlines}_500k.zip"
    address = CENSUS_FILES.address(f"/geo/tiger/GENZ{year}/shp/{name}")
    try:
        return folder.get(Resource(address, f"{year}/{name}", Zip(".shp")))
    except DownloadError as error:
        notes.append(f"{NO_OUTLINES} {error}")
        return None
