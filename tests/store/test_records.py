"""A point's typed fields are written and read in the spellings that released folders have."""

import base64
import zlib

import pytest

from alf_ray._qubo.encoding import pack_slack_modes
from alf_ray._qubo.rule import KindRule, Rule
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store import records
from alf_ray._strategies.fit.stored_rules import TriedRule
from tests import support
from tests.processes import ROOT


@pytest.fixture(scope="module")
def released_records():
    return [records.parse(line) for line in support.record_lines(ROOT / "tests/fixtures/format-3/finished")]


def test_a_released_request_is_written_again_as_it_was(released_records):
    optional_keys = {"slack", "by_label", "rehearsal", "hot", "cold", "options"}
    for record in released_records:
        request = records.request_of(record)

        written = records.parse(records.encode_point(request, "an error"))

        del written["time"], written["error"]
        written_params = written.pop("params")
        assert written_params == pytest.approx(record["params"], rel=1e-15)
        assert written == {key: record[key] for key in written}
        assert record.keys() & optional_keys <= written.keys()


def test_a_released_point_of_fit_has_its_rule_as_a_field(released_records):
    record = next(record for record in released_records if Study._make(record["study"]).strategy == "fit")

    request = records.request_of(record)

    assert request.params == {}
    assert request.spec.rule.kinds["<= general"].margin == record["params"]["margin <= general"]
    assert request.spec.by_label


def test_presolve_is_recorded_as_a_byte_after_the_slacks():
    spec = PointSpec(Setting(1.0, slack=pack_slack_modes(["lean", "drop"])), presolve=True)

    written = records.written_spec(spec)

    assert zlib.decompress(base64.b64decode(written["slack"])) == b"\x01\x02\xff"
    assert records.spec_of(written) == spec


def test_a_tried_rule_keeps_the_number_that_names_its_released_trial():
    rule = Rule({"<= general": KindRule("drop", 1.0, 1.0, 0.5)}, spread=0.0, hot=1.0, cold=1.0, sweeps=None)

    assert repr(TriedRule.of(rule, after=6)) == "61958829270155.0"
