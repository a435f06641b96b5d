"""Warnings, grouped by their kind."""

import pickle

from psstune.base.findings import Finding, by_scenario, gathered


def test_warnings_of_one_kind_become_one_line_whatever_their_words():
    found = [(f"s{n}", [Finding("rating", f"Generator {n} runs beyond its rating.")]) for n in (1, 2, 3)]
    others = [
        Finding("exciter", "A starts beyond its limit."),
        Finding("governor", "B starts beyond its limit."),
    ]
    first, *rest = gathered(pickle.loads(pickle.dumps([*by_scenario(found), *others])), "see the files")
    assert (
        first
        == "In scenario 's1': Generator 1 runs beyond its rating. [3 warnings of this kind; see the files]"
    )
    assert rest == others
