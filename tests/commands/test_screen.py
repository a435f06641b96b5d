"""`screen`."""

import json

import psstune
from support import cli, edited_case, study


def test_screening_new_england_with_the_ga_papers_settings():
    outages = json.loads(cli("screen", "new-england", "--settings", "ga-j", "--json").stdout)["outages"]
    assert [each["status"] for each in outages] == ["solved"] * 35 + ["islands"] * 11
    assert (outages[0]["branch"], round(outages[0]["damping_ratio"], 3)) == ("28-29", 0.152)
    ratios = [each["damping_ratio"] for each in outages[:35]]
    assert ratios == sorted(ratios)


def test_screening_lists_an_outage_that_diverges():
    stiff = edited_case("wscc-9", lambda tables: [load.update(vmin=0.01) for load in tables["PQ"]])
    result = psstune.screen(
        study('[[scenario]]\nname = "heavy"\nload_mw = { 5 = 200 }\nload_mvar = { 5 = 100 }', stiff),
        workers=1,
    )
    assert [each.branch for each in result.outages if each.status == "diverged"] == ["4-5"]
    assert any("no modes, with line 4-5 out" in warning for warning in result.warnings)
