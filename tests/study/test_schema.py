import json

from rsdist.method.settings import OPTION_NAMES
from rsdist.study.json_schema import json_schema
from rsdist.study.schema import MethodBlock
from tests.studies import ROOT


def test_shipped_json_schema_is_current():
    shipped = json.loads((ROOT / "rsdist/study/study.schema.json").read_text())
    assert shipped == json_schema(), "run: python -m rsdist.study.json_schema > rsdist/study/study.schema.json"


def test_every_option_of_the_method_is_a_key():
    assert set(MethodBlock.model_fields) == {"search", "preset", "seed", "schedule", "restarts", *OPTION_NAMES}
