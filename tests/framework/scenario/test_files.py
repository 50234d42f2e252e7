"""Scenario files as people save them."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import subcutis
from subcutis import _units as units
from subcutis._loading import examples
from support.spheres import scenario

TEXT = examples()["paper-scaled"].read_text(encoding="utf-8")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_and_paths(tmp_path, encoding, newline):
    path = tmp_path / "étude n° 2.toml"
    path.write_bytes(
        TEXT.replace("um^2", "µm²").replace('"um"', '"µm"').replace("\n", newline).encode(encoding)
    )
    assert subcutis.load(path).resolved() == subcutis.load("paper-scaled").resolved() | {"length_unit": "µm"}


def test_a_guessed_code_page_is_reported(tmp_path):
    (path := tmp_path / "s.toml").write_bytes(TEXT.replace("cell1", "Zelle-ü").encode("cp1252"))
    with pytest.warns(subcutis.SubcutisWarning, match="Windows-1252"):
        assert subcutis.load(path).body[0].name == "Zelle-ü"


@pytest.mark.parametrize(
    "text",
    [
        "670 μm²/s",
        "670 µm2/s",
        "670um**2/s",
        "6.7e-10 m²/s",
        "6.7E-6 cm^2/s",
        "670 µm²·s⁻¹",
        "670\xa0um^2 / s",
    ],
)
def test_spellings_of_a_unit(text):
    assert units.to_internal(text, units.DIFFUSIVITY) == pytest.approx(670)


def test_amounts_by_species():
    values = {"insulin.amount": "4 U", "glucose.amount": "180.16 ng", "window.threshold": "18.016 mg/dL"}
    loaded = subcutis.load(scenario()).with_values(values)
    assert loaded.insulin.amount == pytest.approx(24e-9 * 6.02214076e23)
    assert loaded.glucose.amount == pytest.approx(6.02214076e14)
    assert loaded.window.threshold == pytest.approx(602214.076)


def test_the_shortcuts_agree_with_pint():
    for dimension in (value for value in vars(units).values() if isinstance(value, units.Dimension)):
        for unit, factor in dimension.common.items():
            assert factor == pytest.approx(units._pint_factor(unit, dimension, None), rel=1e-12)


@pytest.mark.parametrize("name", examples())
def test_a_resolved_scenario_loads_back_unchanged(name):
    resolved = subcutis.load(name).resolved()
    assert subcutis.load(resolved).resolved() == resolved


@seeded
@given(st.floats(1e-6, 1e6), st.sampled_from([("ms", 1e-3), ("s", 1), ("min", 60), ("hours", 3600)]))
def test_any_time_in_any_unit(value, unit):
    loaded = subcutis.load(scenario()).with_values({"gate.duration": f"{value!r} {unit[0]}"})
    assert loaded.gate.duration == pytest.approx(value * unit[1])


def dotted_keys(table, prefix=""):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from dotted_keys(value, f"{prefix}{key}.")


@seeded
@given(
    st.sampled_from([*dotted_keys(scenario(output={})), "format", "tolerance", "length_unit", "solver"]),
    st.recursive(
        st.booleans()
        | st.integers()
        | st.floats()
        | st.text(max_size=8)
        | st.text("0123 .e-^/*umsh()", max_size=10),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["type", "rate"]), inner),
        max_leaves=4,
    ),
)
def test_any_value_is_refused_clearly_or_survives_a_round_trip(key, value):
    resolved = None
    with contextlib.suppress(subcutis.InputError):
        resolved = subcutis.load(scenario()).with_values({key: value}).resolved()
    assert resolved is None or subcutis.load(resolved).resolved() == resolved
