import contextlib

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, frame, published, refusal, table, write_files

import popsmith

TABLE = "zone,sex,count\na,Female,4\na,Male,3\n"
PROJECT = 'format = 1\n\n[[tables]]\nfile = "t.csv"\ncounts = "persons"\n'
HOMES = frame("household_id tenure", (1, "own"), (2, "rent"))
PERSONS = frame("household_id age job", (1, 70, None), (1, 30, "cook"), (2, 10, None), (2, 41, "vet"), (2, 45, "cook"))


def load(folder, text):
    return popsmith.load(write_files(folder, project__toml=text, t__csv=TABLE))


def test_a_byte_order_mark_and_windows_line_ends_are_fine(tmp_path):
    assert published(load(tmp_path, PROJECT.replace("\n", "\r\n").encode("utf-8-sig")))["target"].sum() == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PROJECT + "wieght = 2", "unknown key 'tables[1].wieght'. Did you mean 'weight'?"),
        (PROJECT + "[households.couple]", "Did you mean 'couples'?"),
        (PROJECT + "weight = -1", "key 'tables[1].weight'"),
        (PROJECT + "where = ", "not valid TOML"),
        (PROJECT + "where = \"sex == 'Femal'\"", "Did you mean 'Female'?"),
        (PROJECT + "where = 'sexx == 1'", "Did you mean 'sex'?"),
        (PROJECT.replace("t.csv", "tt.csv"), "Did you mean 't.csv'?"),
        (PROJECT.replace("format = 1", "format = 2"), "Upgrade popsmith"),
        (PROJECT.replace("format = 1", ""), "Add it: format = 1"),
    ],
)
def test_a_mistake_is_reported_by_key(tmp_path, text, words):
    assert words in refusal(load, tmp_path, text)


def test_a_zone_outside_the_crosswalk_is_refused_with_its_nearest_match():
    geography = {"levels": ["zone"], "crosswalk": frame("zone", ("01001",), ("20002",))}
    message = refusal(popsmith.define, tables=[table("persons", "zone", ("1001", 5))], geography=geography)
    assert "'1001' (nearest: '01001')" in message


def test_a_label_spelt_otherwise_in_the_next_table_is_refused():
    first = table("persons", "sex", ("Female", 5), ("Male", 5))
    second = table("persons", "sex work", ("Femal", "yes", 5), ("Male", "yes", 5))
    assert "'Femal' (nearest: 'Female')" in refusal(popsmith.define, tables=[first, second])


def test_check_lists_every_fault_in_one_go(tmp_path):
    tables = "".join(f'[[tables]]\nfile = "{name}.csv"\ncounts = "persons"\n' for name in "tuv")
    write_files(tmp_path, project__toml=f"format = 1\n{tables}", t__csv=TABLE + "a,X,-1\n", u__csv=TABLE + "a,Male,1\n")
    faults = cli("check", tmp_path, status=2).stderr.splitlines()
    assert sorted(fault.split()[1][:5] for fault in faults) == ["t.csv", "u.csv", "v.csv"]


def selected(where):
    own = table("persons", "zone", ("a", 1), where=where)
    problem = popsmith.define(tables=[own], sample={"households": HOMES, "persons": PERSONS})
    return popsmith.evaluate(problem, (HOMES, PERSONS)).fit["result"].item()


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("age >= 41", 3),
        ("18 <= age < 45", 2),
        ("age == '0-30'", 2),
        ("job in ['cook', 'vet'] and not tenure == 'own'", 2),
        ("job != 'cook'", 3),
        ("`job`.isna() or age % 2 == 1", 4),
        ("size == 3 and age * 2 > 85", 1),
    ],
)
def test_where_selects_a_universe(where, count):
    assert selected(where) == count


@pytest.mark.parametrize(
    "where", ["open('{}', 'w')", "__import__('os').mkdir('{}')", "age.__class__", "[x for x in age]"]
)
def test_an_expression_is_never_run(tmp_path, where):
    assert "cannot read" in refusal(selected, where.format(tmp_path / "made"))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("where", ["not " * 60 + "age", "(" * 5000 + "age" + ")" * 5000, "age" + " + 1" * 3000])
def test_a_deep_expression_is_refused(where):
    assert "limits.expression_depth" in refusal(selected, where)


TOKENS = "age job size 'cook' '1+' 1 0 1e999 -3.5 np.inf == != < in not and or & | ~ + * / % // ** ( ) [ ] , ` .isna()"


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=7).map(" ".join) | st.text(max_size=20))
def test_any_expression_gives_a_count_or_an_input_error(where):
    with contextlib.suppress(popsmith.InputError):
        assert 0 <= selected(where) <= len(PERSONS)


WORDS = [
    "0",
    "5",
    "17",
    "85",
    "999999999999999",
    "-",
    "+",
    "<",
    " ",
    "to",
    "under",
    "and over",
    "two",
    "years",
    "٣",
    "²",
    ",",
]


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(WORDS), max_size=4).map("".join) | st.text(max_size=8), min_size=1, max_size=3)
)
def test_any_labels_give_a_table_or_an_input_error(labels):
    for name, counts in (("age", "persons"), ("size", "households"), ("kind", "persons")):
        with contextlib.suppress(popsmith.InputError):
            rows = pl.DataFrame({name: labels, "count": [2] * len(labels)})
            problem = popsmith.define(tables=[{"file": rows, "counts": counts}])
            assert popsmith.diagnose(problem, floor=False).contradiction_count >= 0
            assert problem.tables[0].total <= 2 * len(labels)
