"""The report in a real browser, and users' names staying text everywhere."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import psstune
from one_unit import LIMITS, unit_study
from support import BROWSER, HUNG_S, SMALL, cli, study

NAME = "<img src=x onerror=alert(1)> [/bold] $\\frac{$ \x1b[31m"


TEXT = (
    f"[[scenario]]\nname = {json.dumps(NAME)}\n{SMALL}gain_margin_db = 6\n"
    "[acceptance]\nfrequency_voltage_pu = 0.2\nramp_voltage_pu = 0.2\nfault_swing_rise = 0.2\n"
    '[[disturbance]]\nname = "../../up $^$"\nduration_s = 6\nstep_s = 0.01\n'
    "events = [{ at = 0.2, fault = 7, cycles = 3 }]\n"
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    done = cli(
        "tune",
        study(TEXT, name=folder / "study.toml"),
        "--out",
        folder / "a/b/run",
        "--max-evaluations",
        80,
        "--workers",
        1,
    )
    assert done.exit_code == 0, done.stderr
    return folder / "a/b/run", done


def test_figures_are_saved_in_both_formats_and_inside_the_run_folder(run):
    folder, _ = run
    stems = [
        "01-s-plane",
        "02-mode-shapes",
        "03-convergence",
        "04-margins",
        "05-phases",
        "07-disturbance-_.._up $^$",
        "08-voltage-_.._up $^$",
        *("09-bode-2", "10-root-locus-2", "11-step-2", "12-bode-3", "13-root-locus-3", "14-step-3"),
    ]
    assert sorted(path.name for path in (folder / "figures").iterdir()) == [
        f"{stem}.{kind}" for stem in stems for kind in ("png", "svg")
    ]
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in folder.glob("figures/*.svg"))
    assert [
        path.name for path in folder.parents[2].rglob("*") if path.is_file() and folder not in path.parents
    ] == ["study.toml"]


def test_no_figure_outlives_its_run(run):
    shutil.copytree(run[0], "run")
    cli("tune", study(), "--out", "run", "--overwrite", "--no-report", "--max-evaluations", 2, "--workers", 1)
    assert not [*Path("run").glob("figures/*"), *Path("run").glob("*.html")]


def test_names_stay_text_in_the_terminal(run):
    assert "[/bold] $\\frac{$ \\x1b[31m" in run[1].stdout
    assert "\x1b" not in run[1].stdout + run[1].stderr


def test_traces_stay_inside_their_folder():
    cli("simulate", study(TEXT), "--out", "a/b/out", "--workers", 1)
    assert [path.as_posix() for path in Path().rglob("*.csv")] == ["a/b/out/_.._up $^$.csv"]


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on the PATH")
@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_in_a_browser(run, width, tmp_path):
    from playwright.sync_api import sync_playwright

    alone = Path(shutil.copy(run[0] / "report.html", tmp_path))  # it must not need its folder
    result = json.loads((run[0] / "result.json").read_text())
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, timeout=1000 * HUNG_S)
        page, requests, complaints = (
            browser.new_page(viewport={"width": width, "height": 800}, offline=True),
            [],
            [],
        )
        page.set_default_timeout(1000 * HUNG_S)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(alone.as_uri())

        assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
        assert not complaints
        assert page.inner_text("#verdict").startswith("Goal met.")
        assert page.locator("#settings").bounding_box()["y"] < 800
        assert page.eval_on_selector_all("h2", "all => all.map(each => each.id)") == [
            *(
                "settings",
                "checks",
                "limits",
                "assumed",
                "unit-1",
                "unit-2",
                "worst",
                "warnings",
                "modes",
                "shapes",
            ),
            *("convergence", "margins", "disturbances", "repeat"),
        ]
        assert (
            page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth > 0)") == [True] * 13
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        text = page.inner_text("body")
        assert "<img src=x onerror=alert(1)>" in text
        assert f"{result['settings'][0]['K']:.6g}" in text
        assert f"{result['worst']['damping_ratio']:.4f}" in text
        assert all(warning in text for warning in result["warnings"])


def test_results_give_tables_and_plots():
    path = study(TEXT.replace("duration_s = 6", "duration_s = 1"))
    for analysis in (psstune.modes, psstune.margins, psstune.screen, psstune.simulate):
        result = analysis(path, "pso-wscc-j1", workers=1)
        assert len(result.table()) > 0
        figure = psstune.plot(result)
        figure.savefig("figure.png")
        assert figure.axes[0].has_data()


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on the PATH")
def test_page_one_has_every_limit_with_its_figure_and_marks_a_failure_in_words():
    from playwright.sync_api import sync_playwright
    from pypdf import PdfReader

    goal = {"damping_ratio": 0.8, "prefer": "phase", "modes": "own"} | LIMITS
    tables = unit_study("hydro", stabilizer=[{"generators": "1", "model": "PSS2B", "digits": 3}], goal=goal)
    psstune.tune(tables, out="run", max_evaluations=20, workers=1)
    result = json.loads(Path("run/result.json").read_text())
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER, timeout=1000 * HUNG_S).new_page()
        page.set_default_timeout(1000 * HUNG_S)
        page.goto(Path("run/report.html").resolve().as_uri())
        cells = "all => all.map(row => [row.dataset.key, ...[...row.cells].map(cell => cell.innerText)])"
        rows = {key: rest for key, *rest in page.eval_on_selector_all("tr[data-key]", cells)}
        page.pdf(path="report.pdf", format="A4")

    checks = {
        each.get("key") or each["name"]: each for each in result["checks"] + result["acceptance"]["tests"]
    }
    limits = {"damping_ratio", "stable", "guard_damping_ratio", "max_harm", *LIMITS} - {"phase_band_hz"}
    assert set(rows) == set(checks) == limits | {"step", "triple-gain", "ramp", "frequency", "fault"}
    for key, (_, figure, _, mark, _, scenario) in rows.items():
        if checks[key]["figure"] is not None:
            last_digit = 10.0 ** -len(figure.partition(".")[2])
            assert float(figure.replace(",", "")) == pytest.approx(
                checks[key]["figure"], abs=0.51 * last_digit
            )
        assert (mark, scenario) == (
            "✓ pass" if checks[key]["passed"] else "✗ FAIL",
            checks[key]["scenario"] or "",
        )
    assert rows["damping_ratio"][3] == "✗ FAIL"
    pages = [each.extract_text() for each in PdfReader("report.pdf").pages]
    assert len(pages) <= 5
    assert all(words in pages[0] for words in ("Goal missed", "Fault test", "decides it", "Prepared by"))
