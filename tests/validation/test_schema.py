import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import cases
import railax
from railax._formats.examples import example_texts
from railax._validation.schema import json_schema


def test_too_many_trains_or_points_are_refused():
    with pytest.raises(railax.ScenarioError, match="trains takes at most 5000"):
        railax.load(cases.line([0, 5000], *[{"duration": 300}] * 5001))
    with pytest.raises(railax.ScenarioError, match="points takes at most 2000"):
        railax.load(cases.line(range(0, 20010, 10), {"duration": 3000}))


def test_the_published_schema_matches_the_code_and_validates_scenarios():
    published = json.loads((Path(__file__).parents[2] / "docs/scenario.schema.json").read_text())
    assert published == json.loads(json.dumps(json_schema()))
    for data in [
        *map(tomllib.loads, example_texts().values()),
        *(c["scenario"] for c in cases.read("fleets")),
    ]:
        jsonschema.validate(data, published)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(cases.line([0, 5000], {"duration": -1}), published)
