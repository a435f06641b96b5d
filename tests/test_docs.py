"""The manual's examples run, and its tables and links agree with the product."""

import inspect
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import psstune
from psstune.design.limits.ramp_output import RampOutput
from psstune.optimizers.catalog import OPTIMIZERS, build_optimizer
from psstune.simulator.models import DYR_MODELS
from support import DATA, KUNDUR, ROOT, SMALL, cli, eigenvalues, finish, start, study

DOCS = ROOT / "docs"


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)
    assert found
    return found


def run_commands(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "psstune":
            arguments += ["--no-report"] * (arguments[0] == "tune")  # which has tests of its own, and is slow
            done = cli(*arguments)
            assert done.exit_code == 0, (line, done.stderr)
        else:
            assert finish(start(*arguments, module=None))[0] == 0, line


@pytest.mark.long
def test_the_tutorial():
    run_commands("tutorial.md")
    before, after = (
        psstune.modes(psstune.load_study("grid.raw", dyr=dyr)) for dyr in ("grid.dyr", "run/tuned.dyr")
    )
    weakest = before.scenarios[0].modes[0]
    assert f"{weakest.frequency_hz:.2f} Hz with a damping ratio of {weakest.damping_ratio:.3f}" in text(
        "tutorial.md"
    )
    assert after.scenarios[0].modes[0].damping_ratio >= 0.07
    assert eigenvalues(after) == pytest.approx(eigenvalues(psstune.modes("study.toml", "run")))


def test_the_one_unit_tutorial():
    Path("unit.dyr").write_text(blocks("one-unit.md", "text")[0])
    for source, name in zip(KUNDUR, ("grid.raw", "grid.dyr"), strict=True):
        shutil.copy(source, name)
    run_commands("one-unit.md")
    assert "1 'PSS2B'" in Path("unit-run/tuned.dyr").read_text()
    assert "2 'PSS2B'" in Path("grid-run/tuned.dyr").read_text()


def test_the_tutorial_from_a_record_to_settings():
    Path("unit.dyr").write_text(blocks("one-unit.md", "text")[0])
    (study,) = (each for each in blocks("records.md", "toml") if "format = 1" in each)
    Path("unit.toml").write_text(study)
    Path("site.toml").write_text(study.replace("0.08", "0.15"))
    (commands,) = (each for each in blocks("records.md", "sh") if "psstune fit" in each)
    for line in commands.splitlines():
        done = cli(*shlex.split(line, comments=True)[1:], "--workers", 1)
        assert done.exit_code == (3 if "status 3" in line else 0), (line, done.stderr)
    assert psstune.load_study("fit/fitted.toml").unit.grid_pu == pytest.approx((0.15, 0.3), abs=0.001)
    assert "1 'PSS2B'" in Path("run/tuned.dyr").read_text()


def test_the_commands_page():
    run_commands("commands.md")


def test_the_research_page_gives_all_of_a_papers_tables_and_figures():
    script = blocks("research.md", "python")[0]
    assert len(script.splitlines()) < 40
    exec(script.replace("10, 2000", "2, 40").replace('out="', 'workers=1, out="'), {})
    tables = [f"designs/tables/{each}" for each in ("summary", "settings", "modes-base", "time-domain")]
    figures = ["designs/figures/s-plane", "designs/figures/speeds-fault-7"]
    names = [f"{stem}.{kind}" for stem in tables for kind in ("csv", "tex")]
    names += [f"{stem}.{kind}" for stem in figures for kind in ("pdf", "svg", "png")]
    names += ["search/summary.csv", "search/tables/summary.tex", "search/figures/convergence.pdf"]
    names += ["search/histories.csv", "search/best/Hill climb.csv", "designs/report.html"]
    assert [name for name in names if not Path("paper", name).is_file()] == []


def test_the_research_pages_commands():
    first, second = (shlex.split(line)[1:] for line in blocks("research.md", "sh")[0].splitlines())
    assert cli(*first, "--workers", 1).exit_code == 0
    done = cli(*second[:-2], "--workers", 1, "--json")
    assert [each["name"] for each in json.loads(done.stdout)["designs"]] == ["none", "conventional", "PSO"]


@pytest.mark.parametrize("script", [*blocks("python.md", "python"), blocks("research.md", "python")[1]])
@pytest.mark.long
def test_a_python_example(script):
    Path("example.py").write_text(script, encoding="utf-8")
    status, output, errors = finish(start("example.py", module=None))
    assert status == 0, errors
    assert "damping_ratio" in output


def test_the_example_study_and_settings():
    for name, language in (("study.toml", "toml"), ("settings.csv", "csv")):
        Path(name).write_text(blocks("study-file.md", language)[0], encoding="utf-8")
    assert psstune.tune("study.toml", workers=1).goal_met
    assert psstune.read_settings("settings.csv")[0].values["K"] == 48.8622


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_option_is_documented_with_its_default(name):
    page = text("optimizers.md")
    rows = page.split("## The papers")[0] if name == "gradient" else re.search(rf"\| `{name}` \|.*", page)[0]
    for option, default in build_optimizer(name, {}).model_dump().items():
        shown = f'`"{default}"`' if isinstance(default, str) else "(" if default is None else f"{default:g}"
        assert f"`{option}` {shown}" in rows.replace("` | ", "` ")


def test_the_table_of_models_is_the_declarations():
    rows = re.findall(
        r"^\| (.*) \| (.*) \| (.*) \|$",
        text("models.md").split("| Checked against |")[1].split("\n\n")[0],
        re.M,
    )
    listed = [
        (name, kind.lower(), reference) for kind, names, reference in rows for name in names.split(", ")
    ]
    assert sorted(listed) == sorted(
        (name, each.KIND, each.CHECKED_AGAINST) for name, each in DYR_MODELS.items()
    )


def test_the_example_limit_and_declaration_are_the_real_ones():
    limit, declaration = blocks("architecture.md", "python")
    assert limit == inspect.getsource(RampOutput)
    assert declaration in inspect.getsource(DYR_MODELS["EXST1"])


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).is_file(), (page.name, target)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert all(f"(docs/{page.name})" in readme for page in DOCS.glob("*.md"))


def keys_in(value):
    if isinstance(value, dict):
        return {*value, *keys_in(list(value.values()))}
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


def test_the_json_of_each_command_has_the_keys_that_the_manual_gives():
    shutil.copytree(DATA / "release-3", ".", dirs_exist_ok=True)
    Path("list.con").write_text(
        "CONTINGENCY A\nOPEN LINE FROM BUS 4 TO BUS 5\nEND\nCONTINGENCY B\nSWAP\nEND\n"
    )
    grid = study('[contingencies]\nfile = "list.con"\n' + SMALL, name="grid.toml")
    Path("modes.csv").write_text("real,imag\n-0.2,9\n")
    runs = {
        "review": ["study.toml --settings run", f"{grid}"],
        "tune": [f"{grid} --no-report --max-evaluations 5", "kundur --no-report"],
        "modes": ["kundur --shapes --against none.csv", "kundur --below 0.1", "ieee14"],
        "screen": [f"{grid}"],
        "check": ["kundur"],
        "init": ["kundur --out first.toml"],
        "sites": ["kundur"],
        "margins": ["study.toml --settings run"],
        "acceptance": ["study.toml --settings run"],
        "simulate": ["study.toml --out simulated"],
        "validate": ["study.toml", "study.toml --reference step.csv", "wscc-9 --reference modes.csv"],
        "fit": ["study.toml --free grid_pu --out fit"],
        "ringdown": ["step.csv --column p_pu:1"],
        "reproduce": ["ga-open"],
    }
    Path("none.csv").write_text("generator,input,K,Tw,T1,T2\n1,speed,0,10,0.1,0.1\n")
    rows = re.findall(
        r"^\| `(\w+)`[^|]*\| (.*) \|$", text("commands.md").split("## JSON")[1].split("\n## ")[0], re.M
    )
    assert {command for command, _ in rows} == set(runs)
    found = {
        command: keys_in([json.loads(cli(command, *each.split(), "--json").stdout) for each in lines])
        for command, lines in runs.items()
    }
    for command, words in rows:
        documented = set(re.findall(r"`(\w+)`", words)) - set(runs) - {"check_only"}
        assert documented - found[command] == set(), command


def test_a_problem_shows_only_its_documented_members():
    table = text("python.md").split("| Member | Gives |")[1].split("\n\n")[0]
    documented = {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)", row.split("|")[1])}
    assert {name for name in dir(psstune.problem("pso-wscc-j2")) if name[0] != "_"} == documented
