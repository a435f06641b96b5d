"""Writing records into a dyr file."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import small_grid as grid
from psstune.base.text import Text, decode
from psstune.psse.dyr import parse_dyr
from psstune.psse.dyr_writer import StabilizerRecord, rewritten
from psstune.simulator.models import DYR_MODELS
from small_grid import WITH_PSS


@given(st.data())
def test_records_survive_writing_and_reading(data):
    model = data.draw(
        st.sampled_from([name for name, layout in DYR_MODELS.items() if layout.KIND == "stabilizer"])
    )
    numbers = st.integers(1, 999_999).flatmap(
        lambda digits: st.integers(-9, 0).map(lambda power: float(f"{digits}e{power}"))
    )
    fields = DYR_MODELS[model].FIELDS.split()
    values = {name.partition("/")[0]: data.draw(numbers) for name in fields}
    before = data.draw(
        st.sampled_from([grid.DYR, grid.DYR.rstrip(" /\n"), WITH_PSS, WITH_PSS.rstrip(" /\n"), ""])
    )
    unit = data.draw(st.sampled_from(["1", "G2"]))
    old = parse_dyr(Text(before), "")
    replaced = [record for record in old.records if (record.model, record.id) == ("IEEEST", unit)]
    new = parse_dyr(decode(rewritten(old, [StabilizerRecord(2, unit, model, fields, values, replaced)])), "")
    assert (new.records[-1].bus, new.records[-1].id, new.records[-1].model) == (2, unit, model)
    assert new.records[-1].values(fields) == pytest.approx(values, rel=1e-10)
    kept = [[token.text for token in record.tokens] for record in old.records if record not in replaced]
    assert [[token.text for token in record.tokens] for record in new.records[:-1]] == kept
