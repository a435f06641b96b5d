"""The tables that a paper needs, each for a page, a CSV file and LaTeX."""

import itertools
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from psstune.base.output import csv_text
from psstune.base.text import file_stems, printable
from psstune.design.goal import objective_title
from psstune.reviewing.designs import Designs
from psstune.reviewing.verdict import filled
from psstune.tuning.comparison import CompareResult

Cell = str | float | None
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "-{}",  # two would join into a dash
    "[": "{[}",  # after the end of a row, these two would be its options
    "*": "{*}",
}


@dataclass(frozen=True)
class Column:
    key: str  # in the CSV file
    heading: str
    form: str = ""  # of a number
    group: str = ""  # such as a design's label


@dataclass(frozen=True)
class PaperTable:
    stem: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The headings above the headings, each with the number of its columns; or none."""
        found = [
            (group, len(list(own))) for group, own in itertools.groupby(each.group for each in self.columns)
        ]
        return found if any(group for group, _ in found) else []

    @property
    def texts(self) -> list[list[str]]:
        return [
            [_text(cell, column.form) for cell, column in zip(row, self.columns, strict=True)]
            for row in self.rows
        ]

    def csv(self) -> str:
        return csv_text(
            [f"{each.key}:{each.group}" if each.group else each.key for each in self.columns], self.rows
        )

    def latex(self) -> str:
        """Give a table to put into a document with \\input. It needs no package."""
        rows = (
            [[rf"\multicolumn{{{count}}}{{c}}{{{_latex(group)}}}" for group, count in self.groups]]
            if self.groups
            else []
        )
        rows.append([_latex(each.heading) for each in self.columns])
        head = [" & ".join(row) + r" \\" for row in rows]
        body = [
            " & ".join(
                f"${text}$" if column.form and text else _latex(text)
                for text, column in zip(row, self.columns, strict=True)
            )
            + r" \\"
            for row in self.texts
        ]
        alignment = "".join("r" if each.form else "l" for each in self.columns)
        lines = [
            r"\begin{table*}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(self.caption)}}}",
            rf"\begin{{tabular}}{{{alignment}}}",
            *(r"\hline", *head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"


def _text(cell: Cell, form: str) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return format(cell, form) if math.isfinite(cell) else ""


def _latex(text: str) -> str:
    return "".join(_LATEX.get(each) or _greek(each) or each for each in printable(text))


def _greek(character: str) -> str | None:
    """pdfLaTeX takes accented letters as they are, but a Greek one only by its name."""
    if character in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if character.isupper() else name.lower()}$"
    return None


def of_optimizers(result: CompareResult) -> PaperTable:
    columns = [
        Column("optimizer", "Optimizer"),
        Column("runs", "Runs", "d"),
        *(Column(key, key.title(), "#.4g") for key in ("best", "median", "worst", "mean")),
        Column("std", "Deviation", ".4f"),
        Column("success_rate", "Share that meets the goal", ".2f"),
    ]
    rows = [[row[each.key] for each in columns] for row in result.to_dict()["optimizers"]]
    caption = f"The {objective_title(result.goal)} after at most {result.budget:,} evaluations"
    return PaperTable("summary", caption, columns, rows)


def of_verdicts(result: Designs) -> PaperTable:
    columns = [
        Column("name", "Design"),
        Column("verdict", "Goal"),
        Column("damping_ratio", "Least ζ", ".4f"),
        Column("frequency_hz", "At (Hz)", ".2f"),
        Column("scenario", "In scenario"),
        Column("real_part", "Largest σ in the band (1/s)", ".3f"),
    ]
    rows = [
        [label, each.verdict, *(each.worst[c.key] for c in columns[2:])]
        for label, each in result.designs.items()
    ]
    return PaperTable("summary", "The designs, over the scenarios of the goal", columns, rows)


def of_settings(result: Designs) -> list[PaperTable]:
    """Give a table for each model of stabilizer, without the parameters that are zero throughout."""
    records = [
        {"design": label} | filled(each)
        for label, review in result.designs.items()
        for each in review.settings
    ]
    models, tables = dict.fromkeys(each["model"] for each in records), []
    for model in models:
        own = [each for each in records if each["model"] == model]
        names = dict.fromkeys(
            name for each in own for name, value in each.items() if value and not isinstance(value, str)
        )
        columns = [Column("design", "Design"), Column("generator", "Generator")]
        columns += [Column(name, name.replace("output_limit", "Limit"), ".4g") for name in names]
        rows = [[each.get(column.key) for column in columns] for each in own]
        stem = f"settings-{model}" if len(models) > 1 else "settings"
        tables.append(PaperTable(stem, f"The settings: {model}", columns, rows))
    return tables


def of_modes(result: Designs) -> list[PaperTable]:
    figures = (("real", "σ", ".3f"), ("imag", "ω", ".3f"), ("damping_ratio", "ζ", ".3f"))
    columns = [
        Column("generators", "Generators"),
        *(Column(*each, label) for label in result.designs for each in figures),
    ]
    names, tables = [each.name for each in result.study.scenario], []
    for number, (name, stem) in enumerate(zip(names, file_stems(names), strict=True)):
        rows = [
            [
                ", ".join(next(iter(row.values())).generators[:3]),
                *(getattr(row.get(label), key, None) for label in result.designs for key, _, _ in figures),
            ]
            for row in result.paired_modes(number)
        ]
        caption = f"The modes in scenario {name}, as σ ± jω in 1/s, with their damping ratios"
        tables.append(PaperTable(f"modes-{stem}", caption, columns, rows))
    return tables


def of_responses(result: Designs) -> list[PaperTable]:
    columns = [
        Column("disturbance", "Disturbance"),
        Column("design", "Design"),
        Column("verdict", "Outcome"),
        Column("itae", "ITAE", "#.4g"),
        Column("settling_time_s", "Settling time (s)", ".2f"),
        Column("peak_deviation_pu", "Peak (pu)", ".5f"),
        Column("overshoot_pu", "Overshoot (pu)", ".5f"),
    ]
    rows = [
        [run.name, label, *(getattr(run, each.key) for each in columns[2:])]
        for disturbance in result.study.disturbance
        for label, review in result.designs.items()
        for run in review.disturbances
        if run.name == disturbance.name
    ]
    caption = "The swings in speed, with the overshoot after the first swing"
    return [PaperTable("time-domain", caption, columns, rows)] if rows else []
