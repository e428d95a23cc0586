"""What is wrong with a written population, by a plain recount that uses nothing of popsmith's."""

import polars as pl
from invented import WARDS_OF_ZONE, YEARS, count_table, derived_in, tables_of, with_derived


def read_output(folder):
    def read(unit):
        if (path := folder / f"{unit}.parquet").exists():
            return pl.read_parquet(path).cast(pl.String)
        return pl.read_csv(folder / f"{unit}.csv", infer_schema=False)

    return read("households"), read("persons")


def broken_records(households, persons, features, districts, buildings):
    """Each fault with its number of rows."""
    sizes = households.join(persons.group_by("household_id").len(), on="household_id", how="full")
    wrong = {
        "repeated ids": households["household_id"].is_duplicated().sum() + persons["person_id"].is_duplicated().sum(),
        "sizes that differ from the members": sizes["size"].cast(pl.Int64).ne_missing(sizes["len"]).sum(),
        "in the wrong district": households["district"].ne_missing(households["zone"].replace(districts)).sum(),
    }
    if "crossing" in features:
        pairs = households["zone", "ward"].rows()
        wrong["in a ward that their zone does not overlap"] = sum(w not in WARDS_OF_ZONE[int(z) % 3] for z, w in pairs)
    if "values" in features:
        ends = households["rooms"].str.extract_groups(r"^(?<low>\d+)(?<high>-\d+|\+)?$").struct.unnest()
        low = ends["low"].cast(pl.Int64)
        high = ends["high"].str.strip_prefix("-").replace("+", "99").cast(pl.Int64).fill_null(low)
        is_inside = households["rooms_value"].cast(pl.Int64).is_between(low, high).fill_null(False)
        wrong["numbers outside their band"] = (~is_inside).sum()
    if "universe" in features:
        wrong["labels outside their universe"] = persons.filter(YEARS < 15)["work"].count()
    recounted = with_derived(persons, derived_in(features)).join(households, on="household_id", suffix="_written")
    for name in derived_in(features):
        wrong[f"{name} at odds with the members"] = recounted[name].ne_missing(recounted[f"{name}_written"]).sum()
    if "homes" in features:
        homes = households.join(buildings, on="building_id", how="left", suffix="_listed")
        wrong["in no listed building"] = homes["flats"].null_count()
        wrong["in another zone's building"] = (homes["zone"] != homes["zone_listed"]).sum()
        if "crossing" in features:
            wrong["in another ward's building"] = (homes["ward"] != homes["ward_listed"]).sum()
        wrong["away from their building"] = (homes["x"].cast(pl.Float64) != homes["x_listed"]).sum()
        wrong["in an overfull building"] = len(homes.filter(pl.len().over("building_id") > pl.col("flats")))
    return [f"{number} {fault}" for fault, number in wrong.items() if number]


def broken_jobs(workplaces, jobs):
    capacity = dict(workplaces.group_by("zone").agg(pl.col("capacity").sum()).rows())
    return [] if capacity == dict(jobs.rows()) else [f"the zones' workplaces hold {capacity}, and not their jobs"]


def broken_places(households, persons, places, schools):
    pupils = persons.join(schools, left_on="school_id", right_on="id").join(
        households, on="household_id", suffix="_home"
    )
    workers = persons.join(places["work"].cast({"id": pl.String}), left_on="work_id", right_on="id")
    km = (pl.col("x") - pl.col("x_home").cast(pl.Float64)).abs() / 1000
    wrong = {
        "children without a listed school": abs(len(persons.filter(YEARS.is_between(5, 17))) - len(pupils)),
        "adults without a listed workplace": abs(len(persons.filter(YEARS.is_between(18, 64))) - len(workers)),
        "not admitted": len(pupils.filter(~YEARS.is_between("low", "high"))),
        "in an overfull school": len(pupils.filter(pl.len().over("school_id") > pl.col("seats"))),
        "in an overfull workplace": len(workers.filter(pl.len().over("work_id") > pl.col("capacity"))),
        "in an overfull class": len(pupils.filter(pl.len().over("school_id", "school_group") > 4)),
        "at another distance": len(pupils.filter((km - pl.col("school_km").cast(pl.Float64)).abs() > 0.001)),
    }
    return [f"{number} {fault}" for fault, number in wrong.items() if number]


def broken_links(persons):
    for link in sorted({"partner_id", "mother_id", "father_id"} & set(persons.columns)):
        linked = persons.drop_nulls(link).join(persons, left_on=link, right_on="person_id", how="left")
        if number := linked["household_id"].ne_missing(linked["household_id_right"]).sum():
            yield f"{number} with a {link} outside the household"


def broken_rules(persons, features):
    wrong = {}
    if "always" in features:
        tied = persons.filter(YEARS >= 15) if "among adults" in features else persons
        wrong["in households of two languages"] = len(
            tied.filter(pl.col("language").n_unique().over("household_id") > 1)
        )
    if "wage" in features and "wage" in persons:
        earns, works = persons["wage"].cast(pl.Int64).fill_null(0) > 0, persons["work"].eq_missing("employed")
        wrong["with a wage and no work, or work and no wage"] = (earns != works).sum()
    if "relations" in features:
        gap = YEARS.filter(role="child").max().over("household_id") - YEARS
        wrong["grandchildren with no parent of a possible age"] = len(
            persons.filter(pl.col("role") == "grandchild", ~gap.is_between(16, 50).fill_null(False))
        )
    return [f"{number} {fault}" for fault, number in wrong.items() if number]


def table_misses(households, persons, features, truth, districts):
    """By table, the sum of its misses and that of its targets."""
    made, misses = persons.drop("zone").join(households, on="household_id"), {}
    for name, (_, by) in tables_of(features).items():
        target, result = (count_table(name, features, rows, districts) for rows in (truth, made))
        both = target.join(result, on=by, how="full").fill_null(0)
        misses[name] = (both["count"] - both["count_right"]).abs().sum(), target["count"].sum()
    return misses
