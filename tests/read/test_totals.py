"""What the tables imply in all, and totals or shares that pass for counts."""

from support import cli, counted, made, refusal, table, write_files

import popsmith

AGES = table("persons", "zone age", ("a", "0-17", 200), ("a", "18+", 800), ("b", "0-17", 100), ("b", "18+", 400))
SIZES = table("households", "zone size", ("a", "1", 100), ("a", "3", 300), ("b", "1", 50), ("b", "3", 150))


def diagnosed(*tables, **sections):
    return popsmith.diagnose(popsmith.define(tables=list(tables), **sections), floor=False)


def by_sex(*rows):
    """From a zone, its women and its men."""
    cells = [(zone, sex, count) for zone, *counts in rows for sex, count in zip("FM", counts, strict=True)]
    return table("persons", "zone sex", *cells)


def test_a_diagnosis_has_the_totals():
    found = diagnosed(AGES, SIZES)
    assert (found.zones, found.persons, found.households) == (2, 1500, 600)
    assert diagnosed(AGES).households is None


def test_commands_begin_with_the_totals(tmp_path):
    write_files(tmp_path, people__csv="zone,age,count\na,0-17,20\na,18+,80\nb,0-17,10\nb,18+,40\n")
    for command in (["init", "people.csv"], ["check", "project.toml"], ["run", "project.toml", "--out", "out"]):
        assert cli(*command, cwd=tmp_path).stdout.startswith("The tables give 2 zones, 150 persons and no number")


def test_a_draft_that_does_not_load_is_a_failure(tmp_path):
    write_files(tmp_path, people__csv="zone,age,count\na,0-17,20\na,0-17,30\na,18+,80\n")
    assert "does not load" in cli("init", "people.csv", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "project.toml").exists()


def test_too_many_persons_for_the_households_is_a_warning():
    few = table("households", "zone size", ("a", "1", 10), ("a", "3", 30), ("b", "1", 5), ("b", "3", 15))
    assert any("25.0 each" in warning for warning in made(AGES, few).record["warnings"])


def test_zones_named_after_their_parts_are_left_out_at_any_depth():
    leaves = [("1101", 412, 398), ("1102", 1250, 1311), ("1201", 733, 702), ("1202", 95, 88), ("2101", 560, 541)]
    leaves += [("2102", 871, 903)]
    totals = [("1", 2490, 2499), ("11", 1662, 1709), ("12", 828, 790), ("2", 1431, 1444), ("21", 1431, 1444)]
    found = diagnosed(by_sex(*sorted(leaves + totals)))
    assert (found.zones, found.persons) == (6, 7864)
    assert any("5 sub-totals" in note for note in found.adjustments)


def test_zones_that_only_stand_above_their_parts_are_refused_with_a_remedy_that_works():
    rows = [("North", 16620, 17090), ("Ash", 4120, 3980), ("Elm", 12500, 13110)]
    rows += [("South", 8281, 7903), ("Oak", 7331, 7023), ("Yew", 950, 880)]
    assert 'exclude."zone" = ["North", "South"]' in refusal(diagnosed, by_sex(*rows))
    assert diagnosed(by_sex(*rows) | {"exclude": {"zone": ["North", "South"]}}).persons == 49894


def test_numbered_zones_that_do_not_add_up_all_stay():
    assert (
        diagnosed(by_sex(*((str(zone), 100 + 7 * zone, 90 + zone * zone % 53) for zone in range(1, 131)))).zones == 130
    )


def test_a_zone_that_adds_up_in_one_table_and_not_in_another_stays():
    households = table("households", "zone", ("1", 700), ("10", 300), ("11", 400), ("2", 150))
    found = diagnosed(households, by_sex(("1", 810, 790), ("10", 420, 391), ("11", 533, 502), ("2", 170, 181)))
    assert (found.zones, found.households, found.persons) == (4, 1550, 3797)


def test_one_zone_of_many_that_adds_up_by_chance_stays():
    counts = {str(zone): 100 + zone * zone % 83 for zone in range(1, 100)}
    counts["3"] = sum(counts[str(zone)] for zone in range(30, 40))
    assert diagnosed(table("persons", "zone", *counts.items())).persons == sum(counts.values())


def test_a_single_coincidence_is_left_to_the_user():
    persons = table("persons", "zone", ("1", 703), ("10", 301), ("11", 402), ("2", 150))
    assert 'exclude."zone" = ["1"]' in refusal(diagnosed, persons)
    listed = {"levels": ["zone"], "crosswalk": persons["file"]}
    assert diagnosed(persons, geography=listed).persons == 1556


def test_labels_named_after_their_parts_are_left_out():
    labels = "Owned", "Owned: outright", "Owned: with a loan", "Rented"
    counts = {"a": (30, 12, 18, 70), "b": (70, 30, 40, 130)}
    rows = [(zone, *cell) for zone, own in counts.items() for cell in zip(labels, own, strict=True)]
    homes = made(table("households", "zone tenure", *rows)).households
    assert counted(homes, "tenure") == {"Owned: outright": 42, "Owned: with a loan": 58, "Rented": 200}


def test_percentages_are_refused_as_counts_and_fitted_as_shares(tmp_path):
    write_files(tmp_path, work__csv="zone,work,count\na,yes,60%\na,no,40%\nb,yes,10%\nb,no,90%\n")
    work = {"file": tmp_path / "work.csv", "counts": "persons"}
    assert "set shares = true" in refusal(diagnosed, AGES, work)
    persons = made(AGES, work | {"shares": True}).persons
    assert counted(persons.filter(work="yes"), "zone") == {"a": 600, "b": 50}


def test_a_scaled_table_gives_only_the_mix():
    rows = ("a", "yes", 30), ("a", "no", 20), ("b", "yes", 1), ("b", "no", 9)
    persons = made(AGES, table("persons", "zone work", *rows, scaled=True)).persons
    assert counted(persons, "zone", "work") == {("a", "yes"): 600, ("a", "no"): 400, ("b", "yes"): 50, ("b", "no"): 450}


def test_a_scaled_area_with_an_unknown_cell_takes_the_factor_of_the_others():
    rows = ("a", "yes", 300), ("a", "no", 200), ("b", "yes", 40), ("b", "no", None)
    persons = made(AGES, table("persons", "zone work", *rows, scaled=True)).persons
    assert counted(persons.filter(zone="b"), "work") == {"yes": 80, "no": 420}


def test_a_column_named_as_a_share_is_refused(tmp_path):
    write_files(tmp_path, work__csv="zone,work,Percent\na,yes,60\na,no,40\n")
    work = {"file": tmp_path / "work.csv", "counts": "persons", "count": "Percent"}
    assert "holds shares or rates" in refusal(diagnosed, work)


def test_shares_need_a_total_and_must_add_up():
    work = table(
        "persons", "zone work", ("a", "y", 0.6), ("a", "n", 0.4), ("b", "y", 0.1), ("b", "n", 0.5), shares=True
    )
    assert "no table counts all the same persons" in refusal(diagnosed, work, SIZES)
    assert "zone b add up to 0.6" in refusal(diagnosed, work, AGES)


def test_lines_that_cut_a_table_short_are_noted(tmp_path):
    write_files(tmp_path, t__csv="zone,sex,count\na,F,5\na,M,6\nb,F,7\nb,M,8\n")
    found = diagnosed({"file": tmp_path / "t.csv", "counts": "persons", "lines": "2-3"})
    assert found.persons == 11 and any("seems to go on" in note for note in found.adjustments)
