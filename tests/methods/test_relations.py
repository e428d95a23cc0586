"""Relations between roles: several partners, and further generations."""

import polars as pl
import pytest
from support import error, frame, made, refusal, table

import popsmith

AGES = {"0-14": 280, "15-29": 220, "30-44": 200, "45-59": 480, "60-79": 320}
EXTENDED = {
    "types": [{"members": {"head": 1, "wife": 2, "child": "1+", "grandchild": 1}}],
    "ages": {"head": "30-79", "wife": "18-79", "child": "0-59", "grandchild": "0-39"},
    "couples": {"roles": ["head", "wife"]},
    "parents": {"roles": ["head", "wife"], "children": ["child"]},
}
GRANDCHILD = {"kind": "child of", "roles": ["grandchild"], "of": ["child"], "older_by": "16-45"}


def extended(method="assemble", **keys):
    tables = table("households", "size", ("5", 300)), table("persons", "age", *AGES.items())
    return made(*tables, households=EXTENDED | keys, settings={"method": method})


def gaps(result, older, younger):
    """Each member of the younger role beside each housemate of the older."""
    persons = result.persons
    pairs = persons.filter(role=younger).join(persons.filter(role=older), on="household_id", suffix="_older")
    return pairs.with_columns(gap=pl.col("age_older") - pl.col("age"))


@pytest.mark.parametrize("wives", [2, "1+"])
def test_the_age_gap_of_couples_holds_for_every_partner(wives):
    bands = ("20-34", "35-49", "50-64")
    result = made(
        table("households", "size", ("3", 300)),
        table("persons", "age sex", *((band, sex, count) for band in bands for sex, count in (("F", 200), ("M", 100)))),
        households={
            "types": [{"members": {"head": 1, "wife": wives}}],
            "couples": {"roles": ["head", "wife"], "age_gap": {"mean": 1, "sd": 3}},
        },
    )
    pairs = gaps(result, "head", "wife")
    assert error(result) == 0 and len(pairs) == 600
    assert pairs["gap"].std() < 4 and (pairs["gap"].abs() > 15).sum() <= 2
    assert (pairs["sex"] == pairs["sex_older"]).mean() < 0.05


def test_a_second_relation_is_kept_and_the_tables_are_met():
    result = extended(relations=[GRANDCHILD])
    assert len(result.households) == 300 and error(result) <= 15
    assert gaps(result, "child", "grandchild")["gap"].is_between(16, 45).all()
    assert gaps(result, "wife", "child")["gap"].min() >= 15
    assert (gaps(result, "head", "wife")["gap"] < -15).sum() <= 3
    assert not any("No relation" in note for note in result.record["adjustments"])


def test_a_role_that_is_tied_to_nobody_gets_a_note():
    assert any("No relation ties the age of 'grandchild'" in note for note in extended().record["adjustments"])


def test_a_second_couple_has_its_own_age_gap():
    result = made(
        table("households", "size", ("4", 200)),
        table("persons", "age", ("20-44", 400), ("45-79", 400)),
        households={
            "types": [{"members": {"head": 1, "spouse": 1, "son": 1, "in-law": 1}}],
            "relations": [
                {"kind": "partner of", "roles": "spouse", "of": "head"},
                {"kind": "partner of", "roles": "in-law", "of": "son", "age_gap": {"mean": 6, "sd": 2}},
                {"kind": "child of", "roles": "son", "of": ["head", "spouse"], "older_by": "18-45"},
            ],
        },
    )
    couples = gaps(result, "son", "in-law")["gap"]
    assert error(result) == 0 and 4 < couples.mean() < 7 and couples.std() < 3
    parents = pl.concat([gaps(result, role, "son") for role in ("head", "spouse")])
    assert parents.filter(pl.col("gap").is_between(18, 45))["person_id"].n_unique() == 200


def test_any_one_of_the_parents_role_may_be_the_parent():
    """The first household's grandchild has a mother of 30 and an aunt of 12. The second's has only the aunt."""
    members = [("head", 60), ("wife", 55), ("wife", 50), ("child", 12), ("grandchild", 3)]
    rows = [(home, *member) for home in (1, 2) for member in members] + [(1, "child", 30)]
    problem = popsmith.define(
        tables=[table("persons", "age", ("0+", 11))], households=EXTENDED | {"relations": [GRANDCHILD]}
    )
    measured = popsmith.evaluate(problem, (frame("household_id", (1,), (2,)), frame("household_id role age", *rows)))
    breaches = measured.record["summary"]["rule_breaches"]
    assert {rule: count for rule, count in breaches.items() if count} == {"age gap between child and grandchild": 1}


@pytest.mark.parametrize(
    ("method", "change", "told"),
    [
        ("huynh", {}, "would ignore households.relations"),
        ("gargiulo", {}, "would ignore households.relations"),
        ("assemble", {"of": "chlid"}, "Did you mean 'child'"),
        ("assemble", {"of": "grandchild"}, "both parents and children"),
        ("assemble", {"same_sex_share": 0.1}, "does not apply to 'child of'"),
    ],
)
def test_a_relation_that_cannot_be_kept_is_refused(method, change, told):
    assert told in refusal(extended, method, relations=[GRANDCHILD | change])
