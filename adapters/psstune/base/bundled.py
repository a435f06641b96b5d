"""Finds the cases, studies and printed settings that ship with psstune."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the data inside the package; a checkout has it at the top level.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def cases() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_ROOT.glob("cases/*/case.json"))}


@dataclass(frozen=True)
class AndesCase:
    """A case that comes with ANDES, and is read from there."""

    file: str
    dyr: str | None
    description: str

    @property
    def paths(self) -> tuple[Path, Path | None]:
        """Its file and its dyr file. They are found without importing ANDES, which takes a second."""
        package = importlib.util.find_spec("andes")
        assert package and package.origin
        folder = Path(package.origin).with_name("cases")
        return folder / self.file, folder / self.dyr if self.dyr else None


ANDES_CASES = {
    "kundur": AndesCase(
        "kundur/kundur.raw", "kundur/kundur_full.dyr", "ANDES's two areas, with slow exciters; not two-area"
    ),
    "ieee14": AndesCase("ieee14/ieee14.raw", "ieee14/ieee14.dyr", "ANDES's IEEE 14-bus system"),
    "ieee39": AndesCase("ieee39/ieee39_full.xlsx", None, "ANDES's IEEE 39-bus system; not new-england"),
    "npcc": AndesCase("npcc/npcc.raw", "npcc/npcc_full.dyr", "ANDES's NPCC system, of 140 buses"),
    "wecc": AndesCase("wecc/wecc.raw", "wecc/wecc_full.dyr", "ANDES's WECC system, of 179 buses"),
    "nordic44": AndesCase("nordic44/N44_BC.raw", "nordic44/N44_BC.dyr", "ANDES's Nordic system, of 44 buses"),
}


def case_names() -> list[str]:
    return [*cases(), *ANDES_CASES]


def case_files(name: str, folder: Path) -> tuple[Path, Path | None] | None:
    """The file and any dyr file of the case of this name. A file in the folder comes before ANDES's."""
    if (key := name.strip().lower()) in cases():
        return cases()[key], None
    return ANDES_CASES[key].paths if key in ANDES_CASES and not (folder / name).is_file() else None


def studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _ROOT.glob("studies/*.toml")))


def printed_settings() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _ROOT.glob("cases/*/settings/*.csv")))


def headline(path: Path) -> str:
    """What a bundled study or case is: the first line of the study, or of the case's README."""
    described = path if path.suffix == ".toml" else path.with_name("README.md")
    return described.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
