"""Subsystem files."""

import pytest

from psstune.base.text import Text
from psstune.psse.sub import parse_sub
from support import refusal


@pytest.mark.parametrize("line", ["BUS 100-200", "AREA 1-3", "BUSES 9 1"])
def test_a_mistyped_range_is_refused_where_it_would_select_nothing(line):
    assert "line 2" in refusal(parse_sub, Text(f"SUBSYSTEM 'A'\n{line}\nEND\nEND\n"), "a.sub")
