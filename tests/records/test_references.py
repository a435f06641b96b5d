"""Each folder of tests/data/references through `validate`. As a script it prints the largest errors."""

import sys
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

import psstune

REFERENCES = Path(__file__).resolve().parents[1] / "data" / "references"
NAMES = sorted(folder.name for folder in REFERENCES.iterdir())

LONG = ("multigen-*", "wecc-240-*", "inverter-ref-flag-q-flag")


def validated(name):
    reference = tomllib.loads((REFERENCES / name / "reference.toml").read_text(encoding="utf-8"))
    file = REFERENCES / name / reference["file"]
    if not file.is_file():
        pytest.skip("needs third-party files from ../shared, which is absent")
    return psstune.validate(REFERENCES / name / "study.toml", file, limit=reference["limit"]), reference


def damping_ratio(eigenvalue):
    return -eigenvalue.real / max(abs(eigenvalue), 1e-9)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * any(fnmatchcase(name, each) for each in LONG))
        for name in NAMES
    ],
)
def test_a_reference_case_is_within_its_limits(name):
    result, reference = validated(name)
    assert result.columns or result.modes
    assert not result.unmatched
    assert not [warning for warning in result.warnings if "Our run ended" in warning]
    limits = reference.get("column_limits", {})
    for column in result.columns:
        limit = next((limits[each] for each in limits if fnmatchcase(column.name, each)), result.limit)
        assert column.error <= limit, column.name
    for mode in result.modes:
        if mode.reference.imag in reference.get("real_part_only_rad_s", []):
            assert abs(mode.ours.real - mode.reference.real) <= result.limit
        elif mode.reference.imag not in reference.get("left_out_rad_s", []):
            assert mode.distance <= result.limit, mode
            difference = abs(damping_ratio(mode.ours) - damping_ratio(mode.reference))
            assert difference <= reference.get("damping_ratio_limit", 2), mode


if __name__ == "__main__":
    for case in sys.argv[1:] or NAMES:
        found = validated(case)[0]
        errors = {each.name: each.error for each in found.columns}
        errors |= {f"{each.reference:.3f}": each.distance for each in found.modes}
        worst = max(errors, key=errors.get)
        print(f"{case}: {errors[worst]:.4f} in {worst}", flush=True)
