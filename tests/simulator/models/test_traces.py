"""Against PSS/E's own output."""

import pytest

import psse_traces
from support import needs_shared


@needs_shared
@pytest.mark.parametrize("name", psse_traces.LIMITS)
def test_a_psse_trace_is_within_its_limit(name, tmp_path):
    errors = psse_traces.errors(name, tmp_path)
    assert errors
    for column, error in errors.items():
        assert error <= psse_traces.COLUMN_LIMITS.get((name, column), psse_traces.LIMITS[name]), column
