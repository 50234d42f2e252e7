import pytest

import subcutis
from subcutis.testing._common import one_cell

MILLIGRAM = 1e-3 / 180.16 * 6.02214076e23
CLEAN = "time (min),rate (mg/min)\n0,0.5\n7.5,1250.25\n20,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def meal(tmp_path):
    def load(content, amount=None, **options):
        path = tmp_path / "petit déjeuner.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return one_cell(
            {"glucose.amount": amount, "glucose.meal": {"type": "table", "path": str(path), **options}}
        )

    return load


def milligrams(scenario):
    return scenario.glucose.release().released([60, 450, 1200, 9999]) / MILLIGRAM


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Zeit [min];Rate [µg/min]\r0;500\r7,5;1.250.250\r20;0".encode("cp1252"),
        SEMICOLONS,
        CLEAN.replace("\n", "\n# a note\n"),
        "sep=;\n" + SEMICOLONS.replace("1250", "1\u202f250"),
        "Breakfast, 3 May;;\nWeight;70;\n;;\n" + SEMICOLONS.replace("\n", ";\n\n"),
        '"time (min)","rate (mg/min)"\n"0","0,5"\n"7,5","1250,25"\n"20","0"\n',
        "# time (min)   rate (mg/min)\n 0    0.5\n# a note\n 7.5  1250.25\n 20   0\n",
        "Time,Rate\nmin,mg/min\n0,.5\n7.5,1.25025e3\n20,0\n",
        ",rate_mg_per_min,time_s,note\n0,0.5,0,toast\n1,1250.25,450,\n2,0,1200,done\n",
        "T / H,RATE IN G/MIN\n0,0.0005\n0.125,1.25025\n0.3333333333,0\n",
    ],
)
def test_files_as_people_save_them(meal, content):
    assert milligrams(meal(content)) == pytest.approx([0.5, 3.75, 15631.875, 15631.875])


def test_units_can_be_given_in_the_scenario(meal):
    bare = meal(CLEAN.partition("\n")[2], time_unit="min", rate_unit="mg/min")
    assert milligrams(bare) == pytest.approx(milligrams(meal(CLEAN)))
    assert milligrams(subcutis.load(bare.resolved())) == pytest.approx(milligrams(bare))


def test_an_amount_scales_a_table_in_any_unit(meal):
    scaled = meal("time (min),Ra (mg/kg/min)\n0,3\n7.5,1.8\n20,0\n", amount="90 mg")
    assert milligrams(scaled) == pytest.approx([6, 45, 90, 90])


def test_the_decimal_mark_settles_an_ambiguous_number(meal):
    content = "time (min);rate (mg/min)\n0;1.250\n1;0\n"
    assert [milligrams(meal(content, decimal=mark))[0] for mark in ".,"] == pytest.approx([1.25, 1250])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time (min);rate (mg/min)\n0;1.250\n1;0\n", "line 2: '1.250' is ambiguous"),
        ("time (min);rate (mg/min)\n0;1,5\n1.5;0\n", "Use one mark throughout"),
        (CLEAN.replace("0.5", "0,5"), "line 2: there are more numbers than titles"),
        (CLEAN.replace("0,0.5", "O,0.5"), "line 2: 'O' is not a number"),
        (CLEAN.replace("0,0.5", "0"), "line 2: a value is missing"),
        (CLEAN + "total,1250.75\n", "line 5: 'total' is not a number"),
        ("note,time (s),rate (g/s)\na,0,2\nb,5,0\nTotal,5,2\n", "line 4: this row sums up"),
        ("note,time (s),rate (g/s)\na,0,2\nb,5,0\n```\n", "line 4: '```' is not a number"),
        (CLEAN.replace("mg/min", "gr/min"), "no known unit of rate"),
        ("time,rate (g/min)\n8:00,1\n8:30,0\n", "clock time"),
        (CLEAN.replace("time (min)", "time"), "has no known unit of time"),
        (CLEAN.replace("rate (mg/min)", "rate mg/kg/min"), "no known unit of rate"),
        (CLEAN.replace("rate (mg/min)", "rate x1000 mg/min"), "no known unit of rate"),
        (CLEAN.replace("20,0", "20,1"), "would never end"),
        (CLEAN.replace("20,0", "7.5,0"), "line 4: the time 7.5 is not after 7.5"),
        (CLEAN.replace("0.5", "−0.5"), "rate -0.5 is negative"),
        (CLEAN.replace("0.5", "1e999"), "'1e999' is no number"),
        ("time (s),rate (g/s)\n0,0\n1,0\n", "every rate is zero"),
        ("time (s),rate (g/s)\n" + "".join(f"{i},{400 - i}\n" for i in range(401)), "the limit is"),
        (b"PK\x03\x04\x14\x00", "export the sheet as CSV"),
        ("", "no row with a time and a rate"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_what_is_wrong_or_ambiguous_is_named(meal, content, message):
    with pytest.raises(subcutis.InputError, match=message):
        meal(content)


def test_a_unit_that_contradicts_the_header_is_refused(meal):
    with pytest.raises(subcutis.InputError, match="contradicts the title"):
        meal(CLEAN, time_unit="h")
