"""Finds and reads the case that a study names."""

import hashlib
from dataclasses import replace
from pathlib import Path

from psstune.base import bundled
from psstune.base.errors import InputError, suggestion
from psstune.simulator.andes_format import read_andes_case
from psstune.simulator.case import Case
from psstune.simulator.from_psse.dynamics import read_psse_case
from psstune.study.reader import CASE_SUFFIXES
from psstune.study.schema import Study


def load_case(study: Study) -> Case:
    files = study.case
    path = bundled.cases().get(files.file.lower()) or _find(study.folder, files.file)
    dyr = _find(study.folder, files.dyr) if files.dyr else None
    if path.suffix.lower() not in CASE_SUFFIXES:
        cause = f"'{files.file}' is not a .raw, .xlsx or .json file, or a bundled case"
        raise InputError(cause + suggestion(files.file, bundled.cases()), "case, file", study.source)
    if path.suffix.lower() == ".raw":
        if dyr is None and path.exists():
            cause = "a raw file needs its dyr file; give it with --dyr, or as dyr under [case] in a study"
            raise InputError(cause, file=study.source)
        case = read_psse_case(path, dyr, files.ignore_models, files.file)
    elif dyr or files.ignore_models:
        raise InputError("dyr and ignore_models go with a .raw case only", file=study.source)
    else:
        case = read_andes_case(path, files.file)
    paths = {"case": path} | ({"dyr": dyr} if dyr else {})
    hashes = {role: hashlib.sha256(each.read_bytes()).hexdigest() for role, each in paths.items()}
    return replace(case, paths=paths, hashes=hashes)


def _find(folder: Path, name: str) -> Path:
    """The path as given; failing that, as Windows would read it, with backslashes and in any letter case."""
    if "\x00" in name:
        raise InputError(f"{name!r} is not a file name")
    path = folder / Path(name).expanduser()
    try:
        if not path.exists():
            path = folder / name.replace("\\", "/")
            matches = [each for each in path.parent.iterdir() if each.name.casefold() == path.name.casefold()]
            return matches[0] if len(matches) == 1 else path
    except OSError:
        pass  # reading the file will say what is wrong
    return path
