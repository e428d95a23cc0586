"""Whatever the layout of the files, a draft is right or says that it may not be."""

import layouts
import pytest

import popsmith

SEEDS = [*range(80), 311, 328, 583]


def margins(problem, name):
    """The dimension and its totals, from each table that counts all persons by this attribute."""
    for table in problem.zone_tables:
        age = table.dimension(problem.rules.age)
        everyone = table.where is None and not (age and age.bands and age.bands[0].low > 0)
        if table.counts == "persons" and everyone and (dimension := table.dimension(name)):
            yield dimension, table.margin(name).sum(0)


def faults_in(problem, truth):
    def misses(what, found, true, zones=truth.zones):
        right = found == true if None in (found, true) else abs(found - true) <= truth.allowance(true, zones)
        return [] if right else [f"{what}: {found}, not {true}"]

    found, rules = popsmith.diagnose(problem, floor=False), problem.rules
    if found.zones != truth.zones:
        yield f"zones: {found.zones}, not {truth.zones}"
        return
    yield from misses("persons", found.persons, truth.persons)
    yield from misses("households", found.households, truth.households)
    for persons, true in zip(sorted(problem.largest_total("persons")), truth.zone_persons, strict=True):
        yield from misses("persons in a zone", persons, true, zones=1)
    if truth.size and not any(t.counts == "households" and t.dimension("size") for t in problem.zone_tables):
        yield "no table counts households by size"
    if truth.sex:
        females = [n[d.labels.index(rules.female)] for d, n in margins(problem, rules.sex) if rules.female in d.labels]
        for count in females or [None]:
            yield from misses("females", count, truth.females)
    if truth.age:
        children = [n[[band.high < 15 for band in d.bands]].sum() for d, n in margins(problem, rules.age) if d.bands]
        for count in children or [None]:
            yield from misses("persons under 15", count, truth.under_15)


def fault_in(draft, truth):
    """The first thing wrong with a draft that has no doubts, or None."""
    if draft.doubts:
        return None
    if draft.problem is None:
        return "the draft does not load"
    return next(faults_in(draft.problem, truth), None)


@pytest.fixture(scope="module")
def drafts(tmp_path_factory):
    made = {}
    for seed in SEEDS:
        folder = tmp_path_factory.mktemp(f"seed{seed}-")
        files, layout, truth = layouts.write(seed, folder)
        try:
            made[seed] = popsmith.draft_project(files, folder / "project.toml"), layout, truth
        except Exception as error:
            error.add_note(f"seed {seed}: {layout}")
            raise
    return made


@pytest.mark.parametrize("seed", SEEDS)
def test_a_draft_is_right_or_has_doubts(drafts, seed):
    draft, layout, truth = drafts[seed]
    fault = fault_in(draft, truth)
    assert fault is None, f"{fault}, in {layout}"


def test_most_drafts_from_meaningful_names_have_no_doubts(drafts):
    doubts = {seed: draft.doubts for seed, (draft, layout, _) in drafts.items() if layout["names"] != "meaningless"}
    doubted = [f"seed {seed}: {said[0]}" for seed, said in doubts.items() if said]
    assert len(doubted) <= 0.15 * len(doubts), "\n".join(doubted)
