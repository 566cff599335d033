"""report.html, in a headless browser."""

import json
import os
import shutil

import numpy as np
import pytest
from models import ROOT, dimer
from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import heomdiss as hd
from heomdiss.cli import main

NAME = '</script><img src=x onerror="document.title=1"><b>%{z}'
QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
GRID = {"initial": 0, "times": np.linspace(0, 100, 21), "frequencies": np.linspace(0.02, 5, 60)}


@pytest.fixture(scope="module")
def browser():
    if (driver := shutil.which("chromedriver")) is None:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)("chromedriver is not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in [*QUIET.split(), "disable-sync", *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def shown(browser, selector):
    return browser.find_element("css selector", f"section:not([hidden]) {selector}")


def values(browser, name):
    script = "return arguments[0].data && arguments[0].data[0].z"
    return np.array(WebDriverWait(browser, 30).until(lambda _: browser.execute_script(script, shown(browser, name))))


def assert_quiet(browser):
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"][:5] for e in events if e["method"] == "Network.requestWillBeSent"}
    assert "file:" in asked and asked <= {"file:", "data:", "blob:", "chrom"}


def test_the_controls_work_offline_and_names_stay_text(browser, tmp_path):
    results = {
        key: hd.solve(dimer(gap=1, states=[NAME, "B"]), m, **GRID) for key, m in ((NAME, hd.MQME()), ("x", hd.HEOM()))
    }
    hd.write_report(results, tmp_path / "report.html", title=NAME)
    browser.set_window_size(1200, 1200)
    browser.get((tmp_path / "report.html").as_uri())
    for index, result in enumerate([results["x"], results[NAME]]):
        Select(shown(browser, ".method")).select_by_index(index)
        Select(shown(browser, ".bath")).select_by_index(2)
        where, when = values(browser, ".where"), values(browser, ".when")
        assert np.allclose(where, result.steady_dissipation[:, : where.shape[1]], 0, 1e-4)
        assert np.allclose(when, result.dissipation[1, : len(when)], 0, 1e-4)
    shown(browser, ".rate").click()
    assert np.allclose(values(browser, ".when"), np.diff(when) / 5)
    webdriver.ActionChains(browser).move_to_element_with_offset(shown(browser, ".where"), 0, -60).perform()
    assert NAME in WebDriverWait(browser, 10).until(lambda _: shown(browser, ".hoverlayer").text)
    assert browser.title == NAME == browser.find_element("tag name", "h1").text
    assert NAME in shown(browser, ".answer").text and "outside the regime" in shown(browser, ".warnings").text
    browser.set_window_size(420, 800)
    fits = "return document.documentElement.scrollWidth <= innerWidth"
    assert WebDriverWait(browser, 10).until(lambda _: browser.execute_script(fits))
    assert_quiet(browser)


def test_a_sweep_has_its_table_and_a_view_of_each_condition(browser, tmp_path):
    conditions = [hd.Condition(f"gap {gap}", dimer(gap=gap), hd.MQME(), **GRID) for gap in (1, 2, 3)]
    hd.write_report(done := hd.sweep(conditions, tmp_path, workers=1), tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    assert len(browser.find_elements("css selector", "body > .scroll tr")) == 4
    Select(browser.find_element("id", "condition")).select_by_visible_text("gap 3")
    where, result = values(browser, ".where"), done["gap 3"]["mqme"]
    assert np.allclose(where, result.steady_dissipation[:, : where.shape[1]], 0, 1e-4)
    assert f"loses {result.energy_lost:.3g}" in shown(browser, ".answer").text
    assert_quiet(browser)


def test_results_of_format_1_make_a_report(browser, tmp_path):
    files = [str(ROOT / "tests/formats/1" / name) for name in ("heom.h5", "tss.h5")]
    assert main(["report", *files, "-o", str(tmp_path / "old.html")]) == 0
    browser.get((tmp_path / "old.html").as_uri())
    assert values(browser, ".where").shape == (2, 3)
    assert_quiet(browser)
