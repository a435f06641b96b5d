"""What all pages share. Each is one file that works offline, with its figures inside."""

import base64
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from psstune.base.files import write_atomically
from psstune.base.text import printable
from psstune.report import wording
from psstune.report.style import USUAL_KINDS, rendered, write
from psstune.running.workers import Workers

Drawings = Mapping[str, Callable[[], Figure]]


def drawn(
    drawings: Drawings, stems: Mapping[str, Path], workers: Workers, kinds: Sequence[str] = USUAL_KINDS
) -> dict[str, str]:
    """Save each under its stem, and give it as a page takes it in."""
    images = {}
    found = workers.map(_rendered, kinds, list(drawings.values()), "Drawing")
    for name, files in zip(drawings, found, strict=True):
        write(files, stems[name])
        images[name] = "data:image/svg+xml;base64," + base64.b64encode(files["svg"]).decode()
    return images


def _rendered(kinds: Sequence[str], draw: Callable[[], Figure]) -> dict[str, bytes]:
    return rendered(draw, kinds)


def write_page(path: Path, template: str, **values: Any) -> None:
    """From templates/TEMPLATE.html.j2. It needs a `title`, and the `images` that it shows."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"number": _number, "stability": wording.stability, "swings": wording.swings_text}
    write_atomically(path, environment.get_template(f"{template}.html.j2").render(**values))


def _number(value: float | None, form: str = ".3f", unit: str = "") -> str:
    if value is None or math.isinf(value):
        return "–" if value is None else "unlimited"
    return format(value, form).replace("-", "−") + unit
