import shutil
import subprocess
import sys

import polars as pl
import pytest
from support import cli, frame, table

import popsmith

HOSTILE = {"z0": "<script>alert(1)</script>", "z1": "</script>", "z2": '"><img src=x onerror=alert(2)>'}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium on the PATH to open the report in")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


def opened(browser, folder, width=1200):
    """The page's text and its number of charts, having checked that it is quiet, self-contained and fits the window."""
    page, events, address = (
        browser.new_page(viewport={"width": width, "height": 800}),
        [],
        (folder / "report.html").as_uri(),
    )
    for name in ("console", "pageerror", "dialog"):
        page.on(name, lambda event: events.append(event))
    page.on("request", lambda request: request.url == address or events.append(request.url))
    page.goto(address)
    sizes = page.eval_on_selector_all("svg", "all => all.map(svg => svg.getBBox().width * svg.getBBox().height)")
    assert events == [] and min(sizes) > 100
    assert page.locator("script, img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return " ".join(page.text_content("main").split()), len(sizes)


@pytest.mark.parametrize("width", [1200, 380])
def test_the_demos_report_has_every_part(browser, tmp_path, width):
    cli("demo", "--out", tmp_path / "out")
    text, charts = opened(browser, tmp_path / "out", width)
    persons = len(pl.read_csv(tmp_path / "out" / "persons.csv"))
    for words in (
        f"{persons:,} persons in",
        "force at least",
        ". No rule is broken",
        "Error by zone",
        "The worst zones",
        "Households, given by ",
    ):
        assert words in text
    assert charts >= 12 and "Couples' age gap" in text and "popsmith demo" in text


@pytest.mark.parametrize("method", ["assemble", "reweight"])
def test_labels_show_as_text(browser, village, tmp_path, method):
    def hostile(name, rows):
        return rows.with_columns(
            pl.col("^zone$").replace(HOSTILE), pl.col("^count$") + 1, pl.col("^sex$").replace("M", "<b>")
        )

    result = popsmith.synthesize(village.problem(hostile), method=method)
    result.write(tmp_path / "out")
    text, _ = opened(browser, tmp_path / "out")
    assert all(label in text for label in (*HOSTILE.values(), "<b>"))
    assert ("effective sample size" in text) == (method == "reweight")


def test_a_broken_rule_is_told_at_the_top(browser, village, tmp_path):
    popsmith.evaluate(village.problem(), (village.households, village.persons[1:])).write(tmp_path / "out")
    assert "1 household breaks a rule" in opened(browser, tmp_path / "out")[0]


def test_figures_in_the_millions_keep_their_shape_on_a_phone(browser, tmp_path):
    tables = [table("persons", "sex", ("F", 12_345_678), ("M", 11_345_678))]
    households = frame("household_id", (1,))
    popsmith.evaluate(popsmith.define(tables=tables), (households, frame("household_id sex", (1, "F")))).write(tmp_path)
    page = browser.new_page(viewport={"width": 380, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    boxes = "all => all.map(element => element.getBoundingClientRect().toJSON())"
    bar = page.eval_on_selector_all("#tables line.target", boxes)[0]
    target = page.eval_on_selector_all("#tables text:text-is('12,345,678')", boxes)[0]
    assert bar["right"] < target["left"]


def test_the_comparisons_report(browser, village, tmp_path):
    popsmith.compare_methods(village.problem(), fractions=[0.1, 0.5], trials=[1, 9], replicates=2).write(
        tmp_path / "out"
    )
    text, charts = opened(browser, tmp_path / "out")
    assert charts == 9 and "by sample fraction" in text and "by trial limit" in text


def test_a_result_shows_its_summary_in_a_notebook(village):
    page = popsmith.synthesize(popsmith.define(**village.sections() | {"name": "<script>"}))._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "600 households" in page


READ_ONLY = """
from unittest import mock
from jinja2 import FileSystemBytecodeCache as Cache
from popsmith.cli.main import main
with mock.patch.object(Cache, "load_bytecode"), mock.patch.object(Cache, "dump_bytecode", side_effect=PermissionError):
    main()
"""


def test_a_report_is_the_same_where_compiled_templates_cannot_be_kept(village, tmp_path):
    arguments, report = ("run", village.write(tmp_path), "--out", tmp_path / "out"), tmp_path / "out" / "report.html"
    cli(*arguments)
    usual = report.read_text("utf-8")
    report.unlink()
    subprocess.run([sys.executable, "-c", READ_ONLY, *arguments], check=True)
    assert report.read_text("utf-8") == usual
