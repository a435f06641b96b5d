"""Study files, and the slips in them."""

from pathlib import Path

import pytest

import psstune
from psstune.base import limits
from support import (
    BOUNDS,
    ENCODINGS,
    GOAL,
    SMALL,
    cli,
    edited_case,
    eigenvalues,
    messages,
    refusal,
    stabilizer,
    study,
)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_study_reads_the_same_in_any_encoding(encoding, line_end):
    path = study('[[scenario]]\nname = "Été à Zürich €"\n' + SMALL)
    expected = psstune.load_study(path)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", line_end).encode(encoding))
    assert psstune.load_study(path) == expected
    assert expected.scenario[0].name == "Été à Zürich €"


def test_letter_case_tabs_and_stray_spaces_do_not_matter_in_a_study():
    expected = psstune.load_study(study(SMALL + 'objective = "squares"')).model_dump()
    loose = (
        SMALL.upper().replace("TW", "tw").replace(" = ", "\t=  ").replace('"2"', '" 2 "').replace('"3"', "3")
    )
    assert psstune.load_study(study(loose + '\n\n  Objective = " Squares"')).model_dump() == expected


def test_paths_may_have_spaces_accents_and_windows_habits():
    Path("Mes études/données").mkdir(parents=True)
    edited_case("wscc-9", lambda _: None, "Mes études/données/Réseau A.JSON")
    found = psstune.modes(study("", "données\\réseau a.json", name="Mes études/été 1.toml"))
    assert eigenvalues(found) == pytest.approx(eigenvalues(psstune.modes("WSCC-9")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[goal]\ndamping_ratio = 5",
            "goal, damping_ratio: must be a fraction between 0 and 1, not 5; did you mean 0.05?",
        ),
        (
            "[goal]\nreal_part = 1",
            "real_part: must be negative, since only such modes decay, but is 1; did you mean -1?",
        ),
        ("[goal]\ndamping_ratio = nan", "damping_ratio: is NaN"),
        ("[goal]\ndampingratio = 0.1", "goal: unknown key 'dampingratio'; did you mean 'damping_ratio'?"),
        ("[goals]", "unknown key 'goals'; did you mean 'goal'?"),
        (
            '[goal]\nobjective = "best"',
            "objective: must be 'margin', 'squares', 'itae' or 'custom', not 'best'",
        ),
        ("[goal]\nband_hz = [3, 1]", "the bounds [3, 1] are reversed"),
        ("[goal]\ndamping_ratio = 0,1", "use a decimal point"),
        ("[goal]\nweight = 1\nWEIGHT = 2", "the key 'weight' is given twice"),
        (SMALL.replace("[0.1, 30]", "[30, 0.1]"), "stabilizer 1, K: the bounds [30, 0.1] are reversed"),
        (SMALL.replace("[0.1, 30]", "[0.1, inf]"), "K: must be a finite number"),
        (SMALL.replace("T2 = [0.02, 0.2]", "T2 = 0"), "the lag T2 can be zero under the lead T1"),
        (SMALL.replace("T4 = [0.02, 0.2]", "T4 = [0, 0.2]"), "the lag T4 can be zero under the lead T3"),
        (SMALL.replace("Tw = 10", "Tw = -1"), "Tw is a time constant and cannot be negative"),
        (SMALL.replace("Tw = 10", 'inputs = "power"'), "unknown key 'inputs'; did you mean 'input'?"),
        (SMALL.replace("Tw = 10", "output_limits = 0.1"), "did you mean 'output_limit'?"),
        (SMALL.replace("T4 = [0.02, 0.2]", ""), "the key 'T4' is missing"),
        (stabilizer(2, 2) + GOAL, "generator 2 is listed twice"),
        (stabilizer(2) + stabilizer("G2") + GOAL, "stabilizer 2: generator 2 is given a stabilizer twice"),
        (stabilizer(2, keys='model = "existing"') + GOAL, "generator 2 has no stabilizers in service"),
        (SMALL + '[optimizer]\nname = "gradiant"', "unknown optimizer 'gradiant'; did you mean 'gradient'?"),
        (
            SMALL + '[optimizer]\nname = "pso"\npopulaton = 5',
            "unknown key 'populaton' for pso; did you mean 'population'?",
        ),
        (SMALL + "[optimizer.de]\npopulation = 2", "population: must be greater than or equal to 6, not 2"),
        (
            stabilizer(2) + GOAL + "max_high_frequency_gain = 0.001",
            "bounds allow no high-frequency gain below",
        ),
        (SMALL + "band_hz = [40, 50]", "no scenario has a mode in this band"),
        (stabilizer(2), "tuning needs a target"),
        ('[[scenario]]\nname = "a"\n[[scenario]]\nname = "A"', "the name 'a' is used twice"),
        ('[[disturbance]]\nname = "d"\nevents = [{ at = 1, fault = 5 }]', "a fault needs the key 'cycles'"),
        (
            '[[disturbance]]\nname = "d"\nevents = [{ at = 1, fault = 55, cycles = 3 }]',
            "disturbance 'd', event at 1 s: the case has no bus",
        ),
        (
            '[[disturbance]]\nname = "d"\nevents = [{ at = 1, reclose = "4-5" }]',
            "line 4-5 is in service already",
        ),
        ('[[disturbance]]\nname = "d"\nevents = [{ at = 1, trip = "2-7" }]', "splits into islands"),
        (
            '[[disturbance]]\nname = "d"\nscenario = "bass"',
            "there is no scenario 'bass'; did you mean 'base'?",
        ),
        ('[[disturbance]]\nname = "d"\nduration_s = 1e6', "over the limit of 600 s"),
        (
            SMALL + '[optimizer]\nname = "de"\npopulation = 1_000_000_000',
            "must be less than or equal to 100000",
        ),
        (
            "".join(f'[[scenario]]\nname = "{n}"\n' for n in range(1001)),
            "1,001 of them are over the limit of 1,000",
        ),
    ],
    ids=lambda value: value[-40:],
)
def test_a_slip_is_named_with_status_2_and_leaves_nothing_behind(text, words):
    result = cli("tune", study(text))
    assert result.exit_code == 2
    (sentence,) = messages(result.stderr)
    assert "study.toml" in sentence
    assert words in sentence
    assert not Path("runs").exists()


def test_a_generator_without_an_exciter_is_named():
    assert "generator 39 has no exciter" in refusal(psstune.tune, study(stabilizer(39) + GOAL, "new-england"))


def test_all_of_a_files_errors_come_at_once():
    text = (
        '[[scenario]]\nname = "a"\noutage = 1\n'
        + stabilizer(2, keys=BOUNDS.replace("0.1, 30", "3, 1"))
        + "[goal]\ndamping_ratio = 5\nreal_part = 2"
    )
    assert len(refusal(psstune.load_study, study(text)).splitlines()) == 4
    text = '[[scenario]]\nname = "a"\noutages = ["1-2"]\nload_mw = { 77 = 1 }\n' + stabilizer(2, 8, 9) + GOAL
    assert len(refusal(psstune.tune, study(text)).splitlines()) == 4


def test_errors_of_the_file_and_of_the_case_come_together():
    text = '[[scenario]]\nname = "a"\noutages = ["1-2"]\n' + stabilizer(2, 8) + "[goal]\ndamping_ratio = 5"
    message = refusal(psstune.tune, study(text))
    assert all(words in message for words in ("did you mean 0.05?", "no line '1-2'", "no generator '8'"))


def test_a_later_format_is_refused():
    Path("study.toml").write_text('format = 2\n[case]\nfile = "wscc-9"')
    assert "reads format 1, not 2" in refusal(psstune.load_study, "study.toml")


def test_a_file_or_a_case_over_its_limit_is_refused(monkeypatch):
    with Path("huge.toml").open("wb") as stream:
        stream.truncate(limits.STUDY_FILE_BYTES + 1)
    assert "over the limit of 5 MB" in refusal(psstune.load_study, "huge.toml")
    monkeypatch.setattr(limits, "STATES", 10)
    assert "states are over the limit of 10" in refusal(
        psstune.modes, edited_case("wscc-9", lambda t: t["Bus"][0].update(name="x"))
    )
