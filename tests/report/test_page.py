import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import calib
from calib.report.blocks import Gallery, Page, Picture, Section, TableBlock
from calib.report.digits import with_interval
from calib.report.page import page_html
from calib.report.run_pages import comparison_page, report_files


def html_of(run):
    return (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def page(full_run, read_page):
    return read_page(html_of(full_run))


def test_sections_come_in_the_order_of_a_reader_s_questions(page):
    order = "findings forecast transmission fit strategies decisions parameters diagnostics model assumptions sources"
    assert list(page.sections)[1:] == [*order.split(), "methods"]


def test_the_page_needs_nothing_else(page):
    addresses = [value for _, keys in page.tags for key, value in keys.items() if key in ("src", "href")]
    assert addresses
    assert all(address.startswith(("data:image/", "#")) for address in addresses)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}


def test_users_text_stays_text(full_run, page, awkward):
    assert not any("onerror" in keys for _, keys in page.tags)
    for section in ("", "findings", "strategies", "decisions", "assumptions", "sources", "methods"):
        assert awkward in page.sections[section]
    figures = full_run.folder / "figures"
    assert all(re.fullmatch(r"[a-z0-9_-]+\.(svg|png)", path.name) for path in figures.iterdir())
    assert {path.stem for path in figures.glob("*.svg")} == {path.stem for path in figures.glob("*.png")}
    texts = {path.stem: list(ElementTree.parse(path).getroot().itertext()) for path in figures.glob("*.svg")}
    assert {awkward, "_step 1"} <= set(texts["projection-i"])


def test_findings_give_the_tables_numbers(full_run, page, awkward):
    averted = full_run.projection.averted().set_index("scenario")
    best, worst, findings = averted.loc[awkward], averted.loc["_step 9"], page.sections["findings"]
    assert f"‘{awkward}’ averts {with_interval(best['median'], best['lower'], best['upper'])}" in findings
    assert f"‘_step 9’ adds {with_interval(-worst['median'], -worst['upper'], -worst['lower'])}" in findings
    number = full_run.posterior.derived.set_index("quantity").loc["R0"]
    assert with_interval(number["median"], number["lower"], number["upper"]) in findings
    assert full_run.verdict.headline in findings
    assert "estimates, not observations, and end on day 14" in findings


def test_the_share_averted_is_of_the_period_that_the_page_names(full_run, page):
    baseline = full_run.projection.table.query("scenario == 'baseline' and output == 'infections' and time >= 14")
    best = full_run.projection.averted().iloc[0]
    assert "averted, day 14 to day 26" in page.sections["strategies"]
    assert "total over the same period" in page.sections["strategies"]
    assert best["percent"] == pytest.approx(100 * best["median"] / baseline["median"].sum(), rel=0.1)


def test_assumptions_priors_and_curves_are_shown(full_run, page):
    assert re.search(
        r"gamma .* assumption lognormal\(-1.204, 0.01\) An assumption's source", page.sections["assumptions"]
    )
    assert "beta_" not in page.sections["assumptions"]
    assert re.search("3 knots, 7 days apart.*A prior's source", page.sections["parameters"])
    assert (full_run.folder / "figures" / "curve-beta.svg").is_file()


def test_methods_say_only_what_was_done(full_run, fit_run, page, read_page):
    full, short = page.sections["methods"], read_page(html_of(fit_run)).sections["methods"]
    for words in ("posterior density", "censored", "random-walk", "emcee", "10 scenarios", "next-generation"):
        assert words in full
        assert words not in short
    assert "3 parameters by maximum likelihood" in short
    assert f"took {full_run.posterior.chains.steps:,} steps" in full


def test_a_fit_alone_makes_no_claim_about_the_future(fit_run, read_page):
    sections = read_page(html_of(fit_run)).sections
    assert "strategies" not in sections
    assert "1 March 2020 to 8 March 2020" in sections["findings"]
    assert fit_run.warnings
    assert all(text in sections["findings"] for one in fit_run.warnings for text in (one.detail, one.remedy))
    assert re.search("k .* poorly determined", sections["parameters"])
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(list(sections.values())[1:]))


def test_without_a_named_flow_scenarios_are_compared_by_their_last_values(fit_run, read_page):
    run = replace(fit_run, projection=calib.project(fit_run.fit))
    strategies = read_page(report_files(run)["report.html"]).sections["strategies"]
    last = run.projection.table.query("scenario == 'faster'").iloc[-1]["median"]
    assert "nothing can be counted as averted" in strategies
    assert f"faster {last:.3g}" in strategies


def test_the_same_run_gives_the_same_bytes_whatever_the_user_s_plot_settings(fit_run):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "figure.dpi": 20}):
        files = report_files(fit_run)
    assert files.pop("report.html") == html_of(fit_run)
    assert files == {name: (fit_run.folder / name).read_bytes() for name in files}


def test_many_sites_are_summed_up_in_a_line():
    rows = pd.DataFrame(
        [(f"site {site}", day, 100 * np.exp(-0.1 * site * day)) for site in range(1, 7) for day in range(4)],
        columns=["place", "t", "x"],
    )
    study = calib.build_study(
        model={"parameters": {"k": 0.1}, "compartments": {"X": 100}, "equations": {"X": "-k * X"}},
        estimate={"k": {"bounds": [0, 1], "per_site": True}},
        data=[{"table": rows, "site": "place", "observes": "X", "noise": "normal(1)"}],
    )
    assert re.search(r"k, at 6 sites +least 0\.10.*; most 0\.60", repr(calib.fit(study, starts=1)))


def test_the_page_stays_small_however_much_it_is_given():
    pictures = [Picture(f"p{count}", "A plot", "", b"x" * 90_000, b"", (480, 300)) for count in range(100)]
    table = TableBlock("", ["Name", "Value"], [["a", "1"]] * 100_000)
    html = page_html(Page("", "Large", "", [Section("all", "All", [Gallery(pictures), table])], ""))
    assert len(html.encode()) < 5_000_000
    assert "left out to keep this page small" in html
    assert "Only the first 150 of 100000 rows" in html


def test_the_comparison_links_each_study_and_says_which_failed(full_run, fit_run, read_page, awkward):
    page = read_page(comparison_page({"a #1": full_run, "javascript:b": fit_run, "c": awkward}))
    links = {keys["href"] for tag, keys in page.tags if tag == "a" and not keys["href"].startswith("#")}
    assert links == {"./a%20%231/report.html", "./javascript%3Ab/report.html"}
    assert f"c failed {awkward}" in page.sections["studies"]
    best = full_run.projection.averted().iloc[0]
    assert f"{with_interval(best['median'], best['lower'], best['upper'])} averts most" in page.sections["averted"]


FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"""
# The report forbids scripts, so the page that measures it holds it in a frame of a phone's width.
MEASURING = """<!DOCTYPE html><iframe src="report.html" width="360" height="700" onload="
const page = this.contentDocument, images = [...page.images], root = page.documentElement;
document.body.textContent = `overflow=${root.scrollWidth - root.clientWidth} images=${images.length}`
  + ` drawn=${images.filter(one => one.naturalWidth > 0 && one.width > 280).length}`"></iframe>"""


def test_a_phone_shows_every_figure_without_scrolling_sideways(full_run, page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on the PATH")
    shutil.copy(full_run.folder / "report.html", tmp_path)
    (tmp_path / "measure.html").write_text(MEASURING)
    flags = FLAGS.split()
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "measure.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    count = sum(tag == "img" for tag, _ in page.tags)
    assert count > 5
    assert f"overflow=0 images={count} drawn={count}" in shown
