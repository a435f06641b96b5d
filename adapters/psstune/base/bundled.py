"""Finds the cases, studies and printed settings that ship with psstune."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the data inside the package; a checkout has it at the top level.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def cases() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_ROOT.glob("cases/*/case.json"))}


def studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _ROOT.glob("studies/*.toml")))


def printed_settings() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _ROOT.glob("cases/*/settings/*.csv")))


def headline(path: Path) -> str:
    """What a bundled study or case is: the first line of the study, or of the case's README."""
    described = path if path.suffix == ".toml" else path.with_name("README.md")
    return described.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
