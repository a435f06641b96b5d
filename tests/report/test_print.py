"""The report on paper."""

import re
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from support import BROWSER, HUNG_S, KUNDUR, WECC, outages, stabilizer, study, warns

needs_browser = pytest.mark.skipif(not BROWSER, reason="needs Chromium on the PATH")


def printed(result):
    """The text of each page."""
    from playwright.sync_api import sync_playwright
    from pypdf import PdfReader

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, timeout=1000 * HUNG_S).new_page()
        page.set_default_timeout(1000 * HUNG_S)
        page.goto((result.folder / "report.html").resolve().as_uri())
        page.pdf(path="report.pdf", format="A4")
    return [" ".join(each.extract_text().split()) for each in PdfReader("report.pdf").pages]


@needs_browser
@pytest.mark.long
def test_every_tuned_value_of_the_widest_device_is_printed_on_the_first_page():
    text = (
        "reactive_limits = false\n"
        + outages("13-28")
        + stabilizer(161, 44, keys='model = "existing"')
        + "[goal]\ndamping_ratio = 0.1"
    )
    result = psstune.tune(
        study(text, WECC, WECC.with_name("wecc_full.dyr")), max_evaluations=30, out="run", workers=1
    )
    pages = printed(result)
    for setting in result.settings:
        for name in result.sites[setting.generator].ranges:
            assert f"{setting.values[name]:.6g}" in pages[0].replace("*", " ").split()
    assert all(f"Scenario {each.name}" in " ".join(pages) for each in result.scenarios)


@needs_browser
@pytest.mark.long
def test_the_one_unit_report_has_at_most_five_pages():
    psstune.init(psstune.load_study(KUNDUR[0], dyr=KUNDUR[1]), "unit.toml", unit=2, workers=1)
    pages = printed(psstune.tune("unit.toml", max_evaluations=10, out="run", workers=1))
    assert len(pages) <= 5
    assert "What to change" in pages[0]
    assert "2 'PSS2B' 1" in " ".join(pages)


def test_a_much_larger_swing_in_voltage_is_a_warning():
    keys = "K = 300\nT1 = 0.05\nT2 = 0.05\noutput_limit = 0.3"
    event = (
        '[[disturbance]]\nname = "a"\nduration_s = 4\nstep_s = 0.01\nevents = [{ at = 0.1, fault = 7, '
        "cycles = 1 }]"
    )
    result = psstune.tune(
        study(stabilizer(3, keys=keys) + f"[goal]\ndamping_ratio = 0.1\n{event}"), out="run", workers=1
    )
    assert warns(result, "generator 3's terminal voltage swings by")


@pytest.mark.long
def test_an_exciter_on_its_ceiling_is_a_warning_and_is_stepped_down():
    raw, dyr = grid.write(None, grid.MACHINES + "2 'SEXS' 1 1 1 100 0.05 -9 1 /\n")
    psstune.init(psstune.load_study(raw, dyr=dyr), "unit.toml", unit=2, workers=1)
    text = Path("unit.toml").read_text(encoding="utf-8")
    assert "size = -0.02" in text
    Path("unit.toml").write_text(re.sub("prefer = .*", "", text), encoding="utf-8")
    result = psstune.tune("unit.toml", max_evaluations=5, out="run", workers=1)
    assert warns(result, "The exciter of generator 2 starts on a limit")
    assert result.disturbances[0].columns["terminal_pu:2"][-1] < 1.02 - 0.01
