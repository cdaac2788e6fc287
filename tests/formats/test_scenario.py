import dataclasses
import json
import tomllib
import unicodedata
from pathlib import Path

import jsonschema
import pytest

import cases
import railax
from railax._formats.examples import example_text, example_texts
from railax._validation.schema import json_schema

TEXT = example_text("glasgow-edinburgh")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("name", ["a.toml", "a.json", "a"])
def test_a_scenario_loads_the_same_whatever_its_newlines_and_encoding(
    tmp_path, name, newline, encoding
):
    text = TEXT.replace("T1", "Zürich 1")
    data = tomllib.loads(text)
    (tmp_path / name).write_text(
        json.dumps(data, indent=1) if "json" in name else text, encoding, newline=newline
    )
    assert railax.load(tmp_path / name) == railax.load(data)


NAMED = TEXT.replace("CRO", '"Cröy, // ,]"').replace('""', '"')
JSON = json.dumps(tomllib.loads(NAMED), indent=1, ensure_ascii=False)
TYPED = {
    "fenced.toml": f"```toml\n{NAMED}```\n",
    "fenced": f"\n```json\n{JSON}\n```",
    "spaces.toml": NAMED.replace(" = ", "\u00a0=\u00a0"),
    "spaces.json": JSON.replace("\n ", "\n\u00a0"),
    "comments.json": "// winter\n" + JSON.replace("[\n", '[ /* a "list */\n'),
    "commas.json": JSON.replace("\n }", ", // last\n }").replace("\n ]", ",\n ]"),
    "accents.toml": NAMED.replace("ö", unicodedata.normalize("NFD", "ö"), 1),
    "quoted.json": JSON.replace("5140", '"5140"')
    .replace('"format": 1', '"format": "1"')
    .replace("0.84", '"0.84"')
    .replace(": 60", ': "60"'),
}


@pytest.mark.parametrize("name", TYPED)
def test_a_scenario_loads_despite_code_fences_comments_and_stray_commas(tmp_path, name):
    (tmp_path / name).write_text(TYPED[name], "utf-8")
    assert TYPED[name] not in (NAMED, JSON)
    assert railax.load(tmp_path / name) == railax.load(tomllib.loads(NAMED))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.toml", b"", "empty"),
        ("a.toml", b"\nname = ", "TOML.*(line 2|end of document)"),
        ("a.toml", b'#\xc3\xbc\nname = "Z\xfcrich"', "line 2 is not UTF-8"),
        ("a.json", b'{"name": "a", "name": "b"}', '"name" appears twice'),
        ("a.json", b"[" * 100_000, "nested"),
        ("a.json", b"[1,,]", "not valid JSON"),
        ("a.json", b"```\n{\n1}\n```", "not valid JSON.*line 3"),
        ("a.toml", TEXT.replace("3180", '"0753"').encode(), "seconds or a clock time"),
        ("a.json", b"[1]", "must be a table"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_file_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(railax.ScenarioError, match=f"{name}: .*{cause}"):
        railax.load(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 10**5, "a" + ".a" * 10**5 + " = 1", "[" + '"a".' * 10**5 + "a]"],
    ids=len,
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(railax.ScenarioError, match="nested more deeply"):
        railax.load(tmp_path / "a.toml")


def test_an_example_is_the_scenario_that_the_command_prints(command):
    for name in example_texts():
        assert railax.example(name) == railax.load(tomllib.loads(command("example", name)[1]))
    with pytest.raises(railax.ScenarioError, match='mean "hill-line"'):
        railax.example("hill")


@pytest.mark.parametrize(("name", "parse"), [("a.toml", tomllib.loads), ("a.json", json.loads)])
def test_a_data_sheet_is_saved_whole(tmp_path, name, parse):
    data = cases.line([0, 6000], {"duration": 330, "speeds": {"A": "18 km/h", "B": "free"}})
    data["line"] |= {"neutral_sections": [["2 km", 2100]], "gradients": [[0, "1 in 200"]]}
    data["stock"]["emu"] = {
        "mass": "200 t",
        "length": 90,
        "resistance": ["15 N/t", 0, "6 N/(m/s)^2"],
        "traction_curve": [[0, "180 kN"], [10, "180 kN"], [10, "150 kN"], ["144 km/h", "40 kN"]],
        "braking_curve": [[0, 0], [2, "100 kN"]],
        "max_deceleration": "6 %g",
        "auxiliary_power": "80 kW",
        "spread_mass": True,
        "speed_limits": [[1000, "90 km/h"]],
    }
    railax.save(scenario := railax.load(data), tmp_path / name)
    assert railax.load(tmp_path / name) == scenario
    saved = parse((tmp_path / name).read_text())
    assert saved["stock"]["emu"].keys() == data["stock"]["emu"].keys()
    assert saved["line"]["neutral_sections"] == [[2000, 2100]]
    assert saved["trains"][0]["speeds"] == {"A": 5, "B": "free"}
    for each in data, saved:
        jsonschema.validate(each, json_schema())


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_a_written_scenario_keeps_its_stocks_units(command, name):
    sheet = {"mass": "165 t", "traction_force": "200 kN", "traction_power": "2 MW"}
    sheet |= {"braking_force": 1, "resistance": ["2.5 kN", 4e-4, 1.1e-4], "max_speed": "80 km/h"}
    Path("stock.json").write_text(json.dumps({"stock": {"emu": sheet | {"braking_power": None}}}))
    Path("t.csv").write_text("Station,km,T1\nA,0,07:00\nB,2,07:03/07:04\nC,5,07:08\n")
    command("import", "table", "t.csv", "--stock", "stock.json", "-o", name)
    command("solve", name, "--retime", "--save", f"b{name}")
    for path in name, f"b{name}":
        written = (json if name.endswith("json") else tomllib).loads(Path(path).read_text())
        assert (written["stock"], written["name"]) == ({"emu": sheet}, "A to C")

    scenario = railax.load(name)
    heavier = {"emu": dataclasses.replace(scenario.stock["emu"], mass=2e5)}
    railax.save(edited := dataclasses.replace(scenario, stock=heavier), name)
    assert railax.load(name) == edited


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_a_combining_accent_survives_saving_and_loading(tmp_path, name):
    railax.save(
        scenario := dataclasses.replace(railax.example("hill-line"), name="Zu\u0308rich"),
        tmp_path / name,
    )
    assert railax.load(tmp_path / name) == scenario
