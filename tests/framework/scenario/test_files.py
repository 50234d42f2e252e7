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


@pytest.mark.parametrize(
    ("encoding", "named", "words"),
    [
        ("shift_jis", "Shift-JIS", "脂肪細胞の表"),  # the last byte of 表 is a backslash
        ("shift_jis", "Shift-JIS", "細胞"),
        ("euc_jp", "EUC-JP", "脂肪細胞の表面"),
        ("gbk", "GBK", "脂肪细胞表面"),
        ("big5", "Big5", "脂肪細胞表面功能"),
        ("euc_kr", "EUC-KR", "지방 세포"),
        ("cp1251", "Windows-1251", "жировая клетка"),
        ("cp1252", "Windows-1252", "l’été – Größe, ação"),
    ],
)
def test_code_pages(tmp_path, encoding, named, words):
    micro = "µm" if encoding.startswith("cp") else "μm"
    text = TEXT.replace("um^2", f"{micro}^2")
    (path := tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert subcutis.load(path).resolved() == subcutis.load("paper-scaled").resolved()
    path.write_bytes(f"# {words}\n{text}".replace("cell1", words).encode(encoding))
    with pytest.warns(subcutis.SubcutisWarning, match=f"read as {named}"):
        assert subcutis.load(path).body[0].name == words


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" = ", "\xa0= "),
        (" = ", "\u202f=\u2009"),
        (" = ", "\u3000＝\u3000"),
        (", ", "，"),
        ("\n", "\u200b\n\xa0\xa0"),
        ("\n[", "\n\ufeff["),
        ('"absorbing"', "“absorbing”"),
        (" -", " −"),
    ],
)
def test_what_pasting_leaves_between_values(tmp_path, old, new):
    assert old in TEXT
    name = "a\xa0“b” # ＝"
    (path := tmp_path / "s.toml").write_text(
        TEXT.replace(old, new).replace("cell1", name, 1), encoding="utf-8"
    )
    expected = subcutis.load("paper-scaled", {"body.0.name": name})
    assert subcutis.load(path).resolved() == expected.resolved()


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("delay = 12 min", "quantity in quotes"),
        ("tolerance = 0,01", "decimal point and no thousands"),
        ("tolerance = .01", "digit on each side"),
        ('path = "C:\\Users\\cell.stl"', "forward slashes"),
        ('delay = “12 min"', "straight quotes"),
        ("cap = True", "lower case"),
        ("type = robin", "text in quotes"),
        ("amount = 10³", "line 2"),
    ],
)
def test_invalid_toml_is_shown_with_its_cause(tmp_path, line, remedy):
    (path := tmp_path / "s.toml").write_text(f"format = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(subcutis.InputError, match=remedy) as refusal:
        subcutis.load(path)
    assert repr(line) in str(refusal.value)


@pytest.mark.parametrize(
    ("key", "text", "remedy"),
    [
        ("glucose.amount", "5 gr", "If you mean g,"),
        ("glucose.amount", "5 mgr", "If you mean mg,"),
        ("glucose.amount", "5 Mg", "megagram"),
        ("glucose.amount", "5 ct", "carat"),
        ("glucose.amount", "5 t", "metric ton"),
        ("glucose.amount", "5 u", "atomic mass"),
        ("glucose.amount", "5 g%", "/dL"),
        ("glucose.amount", "5 Mmol", "megamole"),
        ("glucose.amount", "5 mil molecules", "stands for mil"),
        ("glucose.amount", "5 dB", "logarithmic"),
        ("insulin.amount", "4 MU", "If you mean mU,"),
        ("insulin.amount", "4 u", "If you mean U,"),
        ("insulin.amount", "4 IE", "If you mean U,"),
        ("gate.delay", "2 hs", "If you mean h,"),
        ("gate.delay", "2 ds", "decisecond"),
        ("gate.delay", "2 Ms", "megasecond"),
        ("gate.delay", "2 hh", "hectohour"),
        ("gate.delay", "2 mmin", "milliminute"),
        ("sensor.radius", "5 Min", "megainch"),
        ("sensor.radius", "5 Mm", "megameter"),
        ("sensor.radius", "5 mi", "mile"),
        ("sensor.radius", "5 au", "astronomical"),
        ("window.threshold", "3 MM", "If you mean mM,"),
        ("window.threshold", "3 PM", "If you mean pM,"),
        ("window.threshold", "60 mgr/dL", "If you mean mg,"),
        ("window.threshold", "1 mg/ML", "If you mean mL,"),
        ("window.threshold", "60 mg%", "/dL"),
        ("insulin.degradation", "1 rpm", "revolutions"),
    ],
)
def test_a_unit_that_means_something_else_to_pint_is_refused(key, text, remedy):
    with pytest.raises(subcutis.InputError, match=remedy):
        subcutis.load(scenario(), {key: text})


@pytest.mark.parametrize(
    ("dimension", "species", "texts"),
    [
        (units.AMOUNT, "glucose", "1 g|1 grams|1000 mg|1e6 mcg|1e6 µg|0.001 kg|0.1 dag|15.43236 grains"),
        (units.AMOUNT, "insulin", "1 U|1 IU|1 iu|1 Units|1000 mU|1000 milliunits|1e6 µIU|1e9 nU|6 nmoles"),
        (units.TIME, None, "1 h|1 hrs|1 hour|60 mins|3600 secs|3.6e6 msec|3.6 ks|0.04166667 d"),
        (units.LENGTH, None, "1 um|1 microns|1 micrometre|1e4 Å|1e6 pm|1e-4 cm|3.937008e-5 in"),
        (units.CONCENTRATION, "glucose", "1 mM|1 mmol/l|1 mol/m3|1e-3 M|1 µmol/cc|18.016 mg per dl"),
        (units.RATE, None, "1 1/s|1 Hz|60 min^-1|100 %/s|86400 /day"),
    ],
)
def test_usual_spellings_are_read(dimension, species, texts):
    first, *others = (units.to_internal(text, dimension, species) for text in texts.split("|"))
    assert others == pytest.approx([first] * len(others), rel=1e-6)
