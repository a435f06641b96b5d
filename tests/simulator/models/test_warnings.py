"""What the models say of odd data that they can still run with."""

import pytest

import psstune
import small_grid as grid
from dyr_samples import CONVERTER, EXCITERS, MACHINES, inverter, records, reecb1, repca1
from support import pair, refusal, study, warns


@pytest.mark.parametrize(
    ("folder", "dyr", "words"),
    [
        ("models/exciter-caps", "ieesgo.dyr", "beyond its limit PMAX"),
        ("raw/ordinary-files", "low_governor.dyr", "beyond its limit VMIN"),
        ("models/cross-compound", "case.dyr", "does not fit K1…K8"),
        ("dyr/record-after-slash", "case.dyr", "Line 6 of the dyr file has a record after a closing slash"),
    ],
)
def test_odd_data_runs_with_a_warning(folder, dyr, words):
    assert warns(psstune.modes(pair(folder, dyr=dyr)), words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            grid.FIRST_MACHINE + records(GENROU=MACHINES["GENROU"].replace("0.25 0.2", "0.25 0.25")),
            "Xl was lowered",
        ),
        (
            grid.MACHINES + records(EXAC1=EXCITERS["EXAC1"].replace("0.33", "0.01")),
            "saturation curve that falls",
        ),
        (grid.MACHINES + records(SEXS="1 1 100 0.05 0 1"), "SEXS (2) starts beyond its limit EMAX"),
        (
            inverter(REECB1=reecb1(), REPCA1=repca1().replace("-0.5 0 0", "-0.5 0 -0.1")),
            "negative dbd2",
        ),
        (
            grid.FIRST_MACHINE + records(REGCA1=CONVERTER.replace("0.02 10", "0 10")),
            "without its rate limits Rrpwr",
        ),
    ],
    ids=["leakage", "saturation", "limit", "deadband", "rate limit"],
)
def test_a_warning_says_what_was_changed(text, words):
    raw, dyr = grid.write(None, text)
    assert warns(psstune.modes(psstune.load_study(raw, dyr=dyr)), words)


def test_like_warnings_are_grouped():
    raw, dyr = grid.write(None, grid.DYR.replace("-9 9", "0 1"))
    assert warns(psstune.modes(psstune.load_study(raw, dyr=dyr)), "SEXS (1, 2) starts beyond")


def test_a_plant_controller_that_we_lack_is_refused_and_the_line_in_the_refusal_leaves_it_out():
    raw, dyr = grid.write(None, inverter(REECB1=reecb1()) + "2 'USRBUS' 'PLNTBU1' 504 0 0 0 0 0 /")
    assert 'ignore_models = ["PLNTBU1"] under [case]' in refusal(psstune.modes, study("", raw, dyr))
    assert warns(psstune.modes(study('ignore_models = ["PLNTBU1"]', raw, dyr)), "keeps its references")
