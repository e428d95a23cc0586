"""The services' faults: fetch outlasts those that pass, and explains those that last."""

import json
import traceback

import pytest
from fetching import SMALL, server
from stand_in import KEY, NOMIS, PUMS, SUMMARY_FILE, TRACTS_TO_PUMAS, answer, cut_short, page, silence
from support import contents, refusal

import popsmith

__all__ = ["server"]

FAULTS = {
    "answered 403 ('Access Denied')": answer(403, page("Access Denied")),
    "answered 503": answer(503),
    "error while running your query": answer(500, b"There was an error while running your query. Sorry."),
    "web page came in place of the file ('Request Rejected')": answer(200, page("Request Rejected")),
    "empty": answer(200),
    "cut short": cut_short,
    "connection failed": lambda *_: None,
}
ZIP, SEXES = NOMIS.format("ts008"), "downloads/census2021-ts008.zip"


def fetch_sexes(out, **options):
    return popsmith.fetch_england_wales("Trafford", out, tables="TS008", **options)


@pytest.mark.parametrize(("message", "is_plain"), [*((name, False) for name in FAULTS), ("cut short", True)])
@pytest.mark.parametrize("path", [SUMMARY_FILE.format("b11016"), PUMS.format("csv_put.zip"), "group(B11016)"])
def test_a_lasting_fault_names_the_address_and_leaves_no_part(path, message, is_plain, server, tmp_path, monkeypatch):
    monkeypatch.setenv("CENSUS_API_KEY", KEY if "group" in path else "")
    server.has_lengths, server.has_ranges, server.faults[path] = not is_plain, False, [FAULTS[message]] * 9
    said = refusal(popsmith.fetch_us, "UT", tmp_path, **SMALL)
    assert message in said and path in said and "by hand" in said and KEY not in said
    assert server.asked(path) == 4
    recorded = [entry["file"] for entry in json.loads((tmp_path / "sources.json").read_text())["downloads"]]
    assert set(contents(tmp_path)) == {"sources.json", *recorded}
    assert not any("b11016" in name.lower() if "11016" in path else "csv_put" in name for name in recorded)


def test_passing_faults_change_nothing_even_without_lengths_or_ranges(server, tmp_path):
    server.has_lengths = server.has_ranges = False
    server.files[TRACTS_TO_PUMAS] = server.files[TRACTS_TO_PUMAS].rstrip()
    faults = list(FAULTS.values())
    server.faults = {"b01001": faults[:3], "csv_hut": faults[3:6], "csv_put": faults[5:], "Tract_to": [cut_short]}
    assert popsmith.fetch_us("UT", tmp_path, **SMALL).doubts == []
    for path in (PUMS.format("csv_hut.zip"), PUMS.format("csv_put.zip"), TRACTS_TO_PUMAS):
        assert next(tmp_path.rglob(path.rpartition("/")[2])).read_bytes() == server.files[path]


def test_a_last_number_that_is_cut_short_is_not_believed(server, tmp_path):
    server.has_lengths, server.faults["Tract_to"] = False, [answer(200, server.files[TRACTS_TO_PUMAS][:-4])]
    popsmith.fetch_us("UT", tmp_path, **SMALL)
    assert next(tmp_path.rglob("*PUMA.txt")).read_bytes() == server.files[TRACTS_TO_PUMAS]


def test_a_download_resumes_for_as_long_as_it_gains(server, tmp_path):
    server.faults[ZIP] = [cut_short] * 6
    fetch_sexes(tmp_path)
    assert (tmp_path / SEXES).read_bytes() == server.files[ZIP]
    assert len(server.ranges) == 6 and server.ranges[0] == len(server.files[ZIP]) // 2


@pytest.mark.parametrize("has_changed", [False, True])
def test_an_interrupted_download_resumes_unless_the_file_has_changed(has_changed, server, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    server.faults[ZIP] = [cut_short]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("time.sleep", interrupt)
        fetch_sexes(tmp_path)
    server.files[ZIP] = server.files[NOMIS.format("ts007a" if has_changed else "ts008")]
    fetch_sexes(tmp_path)
    assert contents(tmp_path / "downloads") == {"census2021-ts008.zip": server.files[ZIP]}
    assert len(server.ranges) == (not has_changed)


def test_the_waits_grow_and_follow_the_server(server, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    server.faults[ZIP] = [answer(503), answer(429, Retry_After=7), answer(503), answer(404)]
    assert "answered 404" in refusal(fetch_sexes, tmp_path)
    assert waits[1] == 7 and 0 < waits[0] < waits[2] < 1


def test_a_silent_server_times_out_and_no_folder_is_left(server, tmp_path):
    server.faults[ZIP] = [silence] * 4
    assert "timed out" in refusal(fetch_sexes, tmp_path / "out", timeout=0.05)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("path", [SUMMARY_FILE.format("b11016"), PUMS.format("csv_put.zip")])
def test_a_file_downloaded_by_hand_is_taken_from_where_the_message_says(path, server, tmp_path):
    published = server.files.pop(path)
    place = refusal(popsmith.fetch_us, "UT", tmp_path, **SMALL).partition("by hand as ")[2].partition(" and run")[0]
    (tmp_path / place).write_bytes(page("Access Denied"))
    assert f"{place}: a web page" in refusal(popsmith.fetch_us, "UT", tmp_path, **SMALL)
    (tmp_path / place).write_bytes(published.replace(b"\n14", b"\n 14") if path.endswith(".dat") else published)
    saved = (tmp_path / place).read_bytes()
    assert popsmith.diagnose(popsmith.fetch_us("UT", tmp_path, **SMALL).problem, floor=False).households == 60
    assert server.asked(path) == 1 and (tmp_path / place).read_bytes() == saved
    assert (tmp_path / "sources.json").read_text().count('"by_hand": true') == 1


def echo(status):
    return lambda handler, _: handler.send(status, f"error: {handler.path}".encode(), {})


@pytest.mark.parametrize(
    ("key", "fault", "message"),
    [
        ("wrong secret/é", None, "key is invalid"),
        (KEY, answer(302, Location="/data/missing_key.html"), "key is missing"),
        (KEY, answer(400, b"error: unknown variable 'B01001'"), "unknown variable 'B01001'"),
        (KEY, answer(404, page("Not Found")), "Check --year"),
        (KEY, echo(400), "key=KEY"),
        (KEY, echo(200), "key=KEY"),
        (KEY, lambda handler, _: handler.wfile.write(f"{handler.path}\r\n".encode()), "connection failed"),
    ],
)
def test_the_key_is_in_no_error_or_file(key, fault, message, server, tmp_path, monkeypatch):
    monkeypatch.setenv("CENSUS_API_KEY", key)
    server.faults["group"] = [fault] * 4 if fault else []
    with pytest.raises(popsmith.InputError) as caught:
        popsmith.fetch_us("UT", tmp_path, **SMALL)
    assert message in str(caught.value)
    error, shown = caught.value, str(contents(tmp_path))
    while error:
        shown, error = shown + "".join(traceback.format_exception(error)), error.__context__
    assert "secret" not in shown


def test_a_base_address_must_be_a_web_address(tmp_path, monkeypatch):
    monkeypatch.setenv("POPSMITH_NOMIS", "no-scheme")
    assert "POPSMITH_NOMIS is not an address" in refusal(fetch_sexes, tmp_path)
