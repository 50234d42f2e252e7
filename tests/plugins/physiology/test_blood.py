"""The blood's level from points and from files as people save them."""

import pytest

import subcutis
from subcutis.plugin import MILLIMOLAR, InputError

PICOMOLAR = 1e-9 * MILLIMOLAR


def blood(species, table):
    scenario = subcutis.load("paper", {f"{species}.blood": table})
    return getattr(subcutis.load(scenario.resolved()), species).blood.course()


def from_file(tmp_path, text, species="glucose", encoding="utf-8", **keys):
    (path := tmp_path / "blood.csv").write_bytes(text.encode(encoding))
    return blood(species, {"type": "table", "path": str(path), **keys})


def test_points_are_joined_and_their_ends_hold():
    course = blood(
        "glucose", {"type": "points", "times": ["10 min", "1 h"], "values": ["5 mM", "180.16 mg/dL"]}
    )
    assert course.at([0, 600, 2100, 3600, 1e5]) / MILLIMOLAR == pytest.approx([5, 5, 7.5, 10, 10])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time (min),glucose (mM)\n0,5\n30,7.5\n", "utf-8"),
        ("Time [min];Glucose [mmol/L]\r\n0;5,0\r\n30;7,5\r\n;\r\n", "utf-8-sig"),
        ("Patient 7\n\nTime (h)\tBG (mg/dL)\n0\t90.08\n0.5\t135.12", "utf-16"),
        ("level_mM,time_s\n5,0\n7.5,1800\n", "utf-8"),
        ("time,glucose\nmin,mmol/l\n0,5\n30,7.5\n", "utf-8"),
        ("time_min,glucose_mg_dl\n0,90.08\n30,135.12\n", "utf-8"),
        ("t/min,glucose/mM\n0,5\n30,7.5\n", "utf-8"),
        ("id,time (min),Plasma insulin (µU/mL),Plasma glucose (mM)\n1,0,10,5\n2,30,40,7.5\n", "cp1252"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    course = from_file(tmp_path, text, encoding=encoding)
    assert course.times == pytest.approx([0, 1800])
    assert course.values / MILLIMOLAR == pytest.approx([5, 7.5])


@pytest.mark.parametrize("unit", ["µU/mL", "mU/L", "mIU/l"])
def test_insulin_is_found_beside_glucose(tmp_path, unit):
    text = f"time (min),glucose (mM),insulin ({unit})\n0,5,10\n30,7.5,40\n"
    assert from_file(tmp_path, text, "insulin").values / PICOMOLAR == pytest.approx([60, 240])


def test_units_can_be_stated(tmp_path):
    course = from_file(tmp_path, "0,5\n30,7.5\n", time_unit="min", level_unit="mM")
    assert course.at(900.0) == pytest.approx(6.25 * MILLIMOLAR)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time (min),glucose (mM)\n0,5\n30,7\n20,6\n", "line 4: the time 20 is not after 30"),
        ("time (min),glucose (mM)\n0,5\n30,-1\n", "line 3: the level -1 is negative"),
        ("time (min),glucose\n0,5\n30,7\n", "no known unit of level"),
        ("time (min),insulin (pM)\n0,60\n30,70\n", "is not glucose"),
        ("time,glucose (mM)\n08:00,5\n08:30,7\n", "clock time"),
        ("time (min),glucose (mM)\n0,5\n15,\n30,7\n", "line 3: a value is missing"),
        ("time (s),glucose (mM)\n" + "".join(f"{n},5\n" for n in range(5001)), "the limit is 5,000"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_faulty_table_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        from_file(tmp_path, text)
