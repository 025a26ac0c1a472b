"""However a table was saved or typed, it gives the clean file's result or names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regions.tables import messages, rows, saved, tidy

from epivsi.errors import InputError
from epivsi.regions import ReadOptions, read_counts, read_population, read_text

NUMBERS = {
    "plain": str,
    "point": "{}.0".format,
    "exponent": "{:.8e}".format,
    "commas": "{:,}".format,
    "spaces": lambda n: f"{n:,}".replace(",", "\xa0"),
    "apostrophes": lambda n: f"{n:,}".replace(",", "'"),
    "german": lambda n: f"{n:,}".replace(",", ".") + ",00",
}
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%y",
    "%Y/%m/%d 23:59",
    "%Y-%m-%dT00:00:00Z",
    "%d %b %Y",
    "%A, %B %d, %Y",
    "%Y%m%d",
    "%m/%d/%Y 12:00:00 AM",
]
forms = st.fixed_dictionaries(
    {
        "number": st.sampled_from(list(NUMBERS)),
        "delimiter": st.sampled_from(",;\t|"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "titles": st.sampled_from([[], [["Weekly report"], []], [["Updated", "2021-01-05"]]]),
        "notes": st.sampled_from([[], [[], ["Source: the county"]]]),
        "reverse": st.booleans(),
        "pad": st.booleans(),
    }
)


def written(header, body, form):
    """The bytes of a table saved in `form`."""
    if form["number"] == "commas" and form["delimiter"] == ";":
        form = form | {"delimiter": ","}  # Else the commas are truly ambiguous.
    spell = NUMBERS[form["number"]]
    body = [[spell(cell) if isinstance(cell, int) else cell for cell in row] for row in body]
    table = [list(map(form["case"], header)), *(body[::-1] if form["reverse"] else body)]
    if form["pad"]:
        table = [[f" {cell} " for cell in row] + [""] for row in table]
    text = io.StringIO()
    options = {"delimiter": form["delimiter"], "quoting": form["quoting"]}
    writer = csv.writer(text, lineterminator=form["newline"], **options)
    writer.writerows(form["titles"] + table[:3] + [[]] + table[3:] + form["notes"])
    return text.getvalue().encode(form["encoding"])


@settings(max_examples=120, derandomize=True, deadline=None)
@given(form=forms, date=st.sampled_from(DATES), seed=st.integers(0, 9), wide=st.booleans())
def test_counts_in_any_saved_form(tmp_path_factory, form, date, seed, wide):
    truth = tidy(seed=seed, start="2020-02-20")
    table = truth.assign(date=truth.date.dt.strftime(date))
    if wide:
        table = table.pivot(index="region", columns="date", values="cases").reset_index()
        truth = truth.assign(deaths=None)
    data = written(list(table), table.astype(object).to_numpy().tolist(), form)
    assert rows(read_counts(saved(tmp_path_factory.getbasetemp(), data)).table) == rows(truth)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(form=forms, spell=st.sampled_from(["{:05}", "{}", "{}.0"]))
def test_populations_in_any_saved_form(tmp_path_factory, form, spell):
    truth = {"01001": 55869, "06037": 10039107, "26083": 2116, "48301": 169}
    body = [[spell.format(int(fips)), persons] for fips, persons in truth.items()]
    path = saved(tmp_path_factory.getbasetemp(), written(["region", "population"], body, form))
    assert read_population(path).to_dict() == truth


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    cuts=st.lists(
        st.tuples(st.integers(0, 330), st.integers(0, 30), st.binary(max_size=2) | st.just(b'"')),
        min_size=1,
        max_size=3,
    )
)
def test_damage_never_gives_a_traceback(tmp_path_factory, cuts):
    data = tidy(days=4).to_csv(index=False).encode()
    for at, length, insert in cuts:
        data = data[:at] + insert + data[at + length :]
    for read in (read_counts, read_population):
        try:
            read(saved(tmp_path_factory.getbasetemp(), data))
        except InputError as error:
            assert "counts.csv" in str(error)


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("folder/counts.csv", data)
    return archive.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda data: bz2.compress(data, 1), lzma.compress, zipped]
)
def test_compressed_files(tmp_path, pack):
    packed = pack(tidy().to_csv(index=False).encode())
    assert rows(read_counts(saved(tmp_path, packed, "counts")).table) == rows(tidy())
    with pytest.raises(InputError, match="damaged"):
        read_counts(saved(tmp_path, packed[:-30], "counts"))


def test_typed_sources(tmp_path):
    truth = tidy().assign(cases=lambda t: t.cases / 1000 + 1)
    truth.to_parquet(tmp_path / "a.parquet")
    truth.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    truth.to_json(tmp_path / "a.json", orient="records", date_format="iso")
    frames = [truth, truth.set_index(["date", "region"]), truth.astype({"region": "category"})]
    for source in (*frames, *tmp_path.iterdir()):
        table = read_counts(source).table
        pd.testing.assert_frame_equal(table, truth, check_dtype=False)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Simulated"]}).to_excel(book, sheet_name="Notes", index=False)
        for name in ("cases", "deaths"):
            tidy().pivot(index="date", columns="region", values=name).to_excel(
                book, sheet_name=name
            )
    with pytest.raises(InputError, match=r"Notes, cases, deaths.*--sheet"):
        read_counts(path)
    assert rows(read_counts([f"{path}#Cases", f"{path}#deaths"]).table) == rows(tidy())
    assert read_counts(path, ReadOptions(sheet="cases")).table.cases.equals(tidy().cases)


def test_spellings_of_a_name_are_one_region():
    table = tidy()
    table.loc[[1, 2, 5], "region"] = [
        unicodedata.normalize("NFD", "Doña Ana"),
        "ST CLAIR",
        "Saint Clair County",
    ]
    counts = read_counts(table)
    assert rows(counts.table) == rows(tidy())
    assert "'ST CLAIR' as 'St. Clair'" in messages(counts, "spelling")


def test_like_names_on_the_same_dates_stay_apart():
    truth = tidy(["Cork", "Cork County"])
    assert rows(read_counts(truth).table) == rows(truth)


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("01/02/2021,5\n02/02/2021,7", "--date-order", {"date_order": "dmy"}, ["2021-02-01", 5]),
        ("01/02/2021,5\n02/02/2021,7", "--date-order", {"date_order": "mdy"}, ["2021-01-02", 5]),
        ("2021-01-01,1.234\n2021-01-02,2.345", "--decimal", {"decimal": ","}, ["2021-01-01", 1234]),
        (
            "2021-01-01,1.234\n2021-01-02,2.345",
            "--decimal",
            {"decimal": "."},
            ["2021-01-01", 1.234],
        ),
    ],
)
def test_ambiguity_names_its_flag(tmp_path, text, flag, options, expected):
    path = saved(tmp_path, "date,cases\n" + text)
    with pytest.raises(InputError, match=f"line 2.*ambiguous.*{flag}"):
        read_counts(path)
    assert rows(read_counts(path, ReadOptions(**options)).table)[0][::2] == expected


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("東京都", "cp932"), ("Łódź", "cp1250")]
)
def test_other_code_pages_need_their_flag(tmp_path, name, encoding):
    path = saved(tmp_path, tidy([name]).to_csv(index=False).encode(encoding))
    with pytest.raises(InputError, match=rf"--encoding.*{encoding} \({name}\)"):
        read_counts(path)
    assert list(read_counts(path, ReadOptions(encoding=encoding)).names) == [name]


def test_options_yield_to_what_a_file_proves(tmp_path):
    truth = tidy().assign(cases=lambda t: t.cases + 0.5)
    options = ReadOptions(
        date_order="dmy", decimal=",", encoding="cp1251", sheet="x", sum_over="age"
    )
    assert rows(read_counts(saved(tmp_path, truth), options).table) == rows(truth)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "no rows"),
        ("2020-03-01,A,about 4,0", "line 2, column 'cases': 'about 4' is not a number"),
        ("2020-03-01,A,inf,0", "not a number"),
        ("2020-03-01,A,4%,0", "not a number"),
        ("2020-03-01,A,1,0\n\n2020-02-30,A,4,0", "line 4.*'2020-02-30' is not a date"),
        ("13/03/2020,A,1,0\n03/14/2020,A,4,0", "another order"),
        ("2020-11-03,A,1,0\n2020-12-03,A,2,0\n13/03/2020,A,3,0", "day and month swapped"),
        ("2020-03-01,A,1,0\ndate,region,deaths,cases\n2020-03-02,A,0,2", "line 3: a second table"),
        (
            "".join(f"20{y}-03-0{d},A,{d},0\n" for d, y in enumerate([20, 20, 21, 20, 20], 1)),
            "line 4.*its year",
        ),
        ("Mar-01,A,1,0", "not a date with a day, month and year"),
        ("2020-03-01,A,1,0\n2020-03-02,A,2,0\n2020-03-03,A,3", "line 4: 3 fields"),
        ("2020-03-01,A,9,0\n2020-03-02,A,99,0\n2020-03-03,A,1,200,0", "line 4: 5 fields"),
        ('2020-03-01,A,1.5,0\n2020-03-02,A,"2,5",0', "line 3.*decimal comma"),
        ('2020-03-01,A,1,0\n2020-03-02,"A,2,0\n2020-03-03,"A,3,0', "quote"),
        ("2020-03-01,A,1,0\n,B,2,0\n,C,3,0\n,D,3,0", "line 3.*Give every row its date"),
        ("2020-03-01,A,1,0\n2020-03-02,,2,0\n2020-03-03,,3,0", "line 3: the region is blank"),
    ],
)
def test_damage_is_named_with_its_line(tmp_path, body, cause):
    with pytest.raises(InputError, match=cause):
        read_counts(saved(tmp_path, "date,region,cases,deaths\n" + body))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b"%PDF-1.7", "not a table"),
        (b"PAR1 cut", "damaged Parquet"),
        (b"2020-03-01,A,1,0\n2020-03-02,A,2,0", "no header"),
    ],
)
def test_files_that_are_no_table(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_counts(saved(tmp_path, content))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_read_text(tmp_path, encoding):
    path = saved(tmp_path, 'name = "Doña Ana"\r\nsize = 5\r'.encode(encoding))
    assert read_text(path) == 'name = "Doña Ana"\nsize = 5\n'
