"""The report as a health officer uses it: to rank regions, save, link, print and touch."""

import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from report.made_up import START, made_up_forecast, reported_fit

from epivsi.regions import load_outbreak
from epivsi.report import Page, fit_page, forecast_page

FORMULA, RT = '=HYPERLINK("x"), Doña', "Reproduction number (Rt)"
RANKING = 'cells(".ranking table")'


def derived_recoveries():
    table = pd.DataFrame({"date": pd.date_range(START, periods=20), "cases": np.arange(20) ** 2})
    return list(map(vars, load_outbreak(table, population=1e5).repairs))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Region i of 40 has (i + 1) (t + 10) cases on day t, and growth (i - 10) / 1000 ± 0.01645.

    The counts inform the first 35 of the 40 days. On the first, growth is 0.5 higher.
    """
    settings = {"infectious_period": 14.0}
    more = {"place": "Ruritania", "repairs": derived_recoveries(), "settings": settings}
    fit = reported_fit(10.0 + np.arange(40), delay=5, regions=40, **more)
    fit.summary["region_names"]["r38"] = FORMULA
    rows = fit.rates[(fit.rates["rate"] == "growth") & (fit.rates["region"] != "all")]
    growth = (rows["region"].str[1:].astype(int) - 10) / 1000 + 0.5 * (rows["date"] == START)
    bands = growth.to_numpy()[:, None] + [0, -0.01645, 0.01645]
    fit.rates.loc[rows.index, ["value", "lower", "upper"]] = bands
    fit_page(fit).write(path := tmp_path_factory.mktemp("report") / "report.html")
    return path


def rows_of(content):
    assert content.startswith("\ufeff".encode())
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def words_of(image):
    texts = ElementTree.fromstring(image).iter("{http://www.w3.org/2000/svg}text")
    return " ".join(text.text for text in texts)


@pytest.mark.parametrize(("width", "height"), [(1200, 800), (360, 640)])
def test_the_first_screen_is_the_readers(browser, report, width, height):
    steps = """
        const seen = all("h1, .lead, img").filter((node) => box(node).top < innerHeight);
        const tags = seen.map((node) => node.tagName);
        return [tags, one("h1").textContent, cells("figure table"), document.body.innerText];
    """
    seen, title, weeks, text = browser.open(report, width, height=height).run(steps)
    assert seen[:3] == ["H1", "P", "IMG"]
    assert title.startswith("Ruritania: 37,720 new cases a day in the week to 9 February 2030, up")
    assert "chance of growth" in title
    assert weeks[-1] == ["2030-02-09", f"{820 * 46 * 7:,}", "+18%"]
    assert text.index("Read with care") < text.index("For the analyst") < text.index("--")
    assert re.findall(r"infectious period (?:of|is) (\d+)", text) == ["11"]


def test_the_table_ranks_the_regions_on_the_chosen_date(browse, report):
    steps = f"""
        const opening = {RANKING};
        click(".ranking th button", "Growth rate, per day");
        const slowest = {RANKING}[2][0];
        click(".ranking th button", "Region"); click(".more", "Show all 40");
        const named = {RANKING};
        click(".ranking th button", "County 20"); slide(0);
        return [opening, slowest, named, chosen(), texts(".ranking h3, [aria-current] td")];
    """
    (header, whole, *first), slowest, named, chosen, earlier = browse(report, steps)
    assert dict(zip(header, first[0], strict=True)) == {
        "Region": "County 39",
        "New cases in the week": f"{40 * 41 * 7:,}",
        "per 100,000": "5,740",
        "the week before": f"{40 * 34 * 7:,}",
        "Growth rate, per day": "0.029 (0.013 to 0.045)",
        "Chance of growth, %": "99",
        RT: "0.32 (\N{MINUS SIGN}3.68 to 4.32)",
    }
    assert (whole[0], len(first), first[1][0], slowest) == ("Ruritania", 12, FORMULA, "County 0")
    assert len(named) == 42
    assert {row[0]: row[5] for row in named}["County 20"] == "84", "one SD above zero"
    assert (chosen, earlier[:2]) == ("County 20", ["The regions on 7 Jan 2030", f"{21 * 91:,}"])


def test_no_colour_holds_many_regions_unless_dates_are_to_compare(browse, report):
    steps = """
        pick(".quantity", "Growth rate");
        const own = colours(), legend = () => texts(".legend span").join();
        one(".lasting input").click();
        const late = legend();
        slide(0);
        return [own, late === legend()];
    """
    colours, lasting = browse(report, steps)
    assert max(map(colours.count, colours)) <= 6
    reds = [shade[0] > shade[2] for shade in (bytes.fromhex(c[1:]) for c in colours)]
    assert reds == [False] * 10 + [True] * 30
    assert lasting


def test_dates_that_the_counts_do_not_inform_are_marked(browse, report):
    steps = """
        const warnings = () => texts(".warning, .early time").filter(Boolean);
        const marks = () => [date(), warnings(), one(".atlas .key").textContent];
        pick(".quantity", "Growth rate");
        const opening = marks();
        slide(35);
        const shade = one(".chart .uninformed");
        const cursor = shade.closest(".chart").querySelector(".cursor");
        return [opening, marks(), shade.getBBox().x < cursor.getBBox().x];
    """
    opening, (date, warnings, key), shaded = browse(report, steps)
    assert opening[:2] == ["4 Feb 2030", []] and "inform" not in opening[2]
    assert (date, warnings[0]) == ("5 Feb 2030", "The counts inform rates only up to 4 Feb 2030.")
    assert "5 Feb 2030, uninformed" in warnings and "do not yet inform" in key and shaded


def test_a_link_holds_the_region_and_the_date(browser, report):
    steps = """
        const untouched = location.hash;
        pick(".quantity", "Growth rate"); pick(".region", "County 7"); slide(20);
        while (!location.hash) await frame();
        return [untouched, location.hash, one(".link").hash];
    """
    untouched, address, link = browser.open(report).run(steps)
    assert (untouched, address) == ("", link)
    assert link == "#region=r7&date=2030-01-21&map=Growth+rate"
    state = 'return [chosen(), date(), one(".quantity").selectedOptions[0].text];'
    assert browser.open(report, link=link).run(state) == ["County 7", "21 Jan 2030", "Growth rate"]
    wrong = browser.open(report, link="#region=<b>&date=soon&map=%").run(state)
    assert wrong == ["Whole area", "4 Feb 2030", "New cases in the week"]


def test_everything_saves_with_its_place_date_and_unit(browser, report):
    browser.open(report).run('pick(".quantity", "Growth rate"); pick(".region", "County 2");')
    unsaved = (
        'return all("figure, .chart, .atlas, .ranking").filter((n) => !n.querySelector(".save"));'
    )
    assert browser.run(unsaved) == []
    name, content = browser.saved("Save the regions as CSV")
    header, whole, *rows = rows_of(content)
    assert name == "Ruritania-regions-2030-02-04-simulated.csv"
    assert (whole[:2], len(rows), rows[1][1]) == (["all", "Ruritania"], 40, f"'{FORMULA}")
    last = dict(zip(header, rows[-1], strict=True))
    assert (last["date"], last["Growth rate, per day"]) == ("2030-02-04", "-0.01")
    assert last["Growth rate, per day, 90% interval to"] == "0.00645"
    header, *rows = rows_of(browser.saved("Save Growth rate as CSV")[1])
    assert rows[-1] == ["County 2, Ruritania", "2030-02-09", "-0.008", "-0.02445", "0.00845", "no"]
    chart = words_of(browser.saved("Save Growth rate as SVG")[1])
    assert chart.startswith("County 2, Ruritania: Growth rate 1 Jan 2030 to 9 Feb 2030. Per day.")
    assert "simulated" in chart and "do not yet inform the dates after 4 Feb 2030" in chart
    atlas = words_of(browser.saved("Save the map as SVG")[1])
    assert atlas.startswith("Ruritania: Growth rate 4 Feb 2030. Estimate, per day.")
    for what, colour in (("the map", (0xB2, 0x18, 0x2B)), ("the figure", (0x00, 0x72, 0xB2))):
        name, image = browser.saved(f"Save {what} as PNG")
        pixels = np.rint(255 * imread(io.BytesIO(image))[..., :3])
        assert name.startswith("Ruritania") and (pixels == colour).all(axis=-1).sum() > 500


def test_a_saved_table_keeps_text_as_text_and_numbers_as_numbers(browser):
    names = ["=1+1", "+1", "-2", "@SUM(A1)", "'=x", 'Doña "Ana", N.M.', "a;b\nc", "1,234"]
    table = pd.DataFrame({"=name": names, "id": "01001", "change": -1234.0})
    header, *rows = rows_of(browser.open(Page("T").table(table)).saved("Save the table as CSV")[1])
    assert header == ["'=name", "id", "change"]
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:5]] + names[5:]
    assert {tuple(row[1:]) for row in rows} == {("01001", "-1234")}


def test_a_finger_that_scrolls_leaves_the_date_and_one_that_taps_or_drags_sets_it(browser, report):
    state = "return [date(), Math.round(scrollY)];"
    browser.open(report, 360, height=640, touch=True)
    for target in (".chart > svg", ".time input", ".map"):
        _, before = browser.run(f'await centre("{target}"); {state}')
        browser.swipe(target, across=15, down=-120)
        date, after = browser.run(state)
        assert (date, after > before + 50) == ("4 Feb 2030", True), target
    browser.swipe(".chart > svg")
    tapped = browser.run(
        'while (date() === "4 Feb 2030") await frame(); return texts(".chart time");'
    )
    assert re.fullmatch(r"1\d Jan 2030", *set(tapped)), "each chart says which date it reads"
    browser.swipe(".chart > svg", across=-150)
    assert browser.run(state)[0] == "7 Jan 2030"


def test_printing_from_a_narrow_window_keeps_each_charts_last_weeks(browser, report):
    """Paper is narrower than the window, and no script runs before it is printed."""
    steps = """
        document.body.style.width = "640px";
        const inside = (mark, frame) => box(mark).right <= box(frame).right + 1;
        const charts = all(".chart > svg").map((svg) => inside(svg.querySelector(".line"), svg));
        const tables = all("section table").map((table) => inside(table, document.body));
        const buttons = all("button:not(th *)").filter((button) => button.checkVisibility());
        return [charts, tables, buttons.length];
    """
    assert browser.open(report, 810).printed().startswith(b"%PDF")
    browser.call("Emulation.setEmulatedMedia", media="print")
    charts, tables, buttons = browser.run(steps)
    assert len(charts) > 3 and all(charts) and all(tables) and not buttons


@pytest.mark.usefixtures("undrawn")
def test_a_forecast_shows_the_chosen_regions_numbers_and_what_it_leaves_out(browse):
    result = made_up_forecast()
    message = "Left out rows that belong to no region (Unknown): 90 cases by 2030-01-01."
    result.summary["repairs"] = [{"kind": "unplaced", "message": message}]
    result.summary["cumulative"] = {"cases": 910}
    steps = """
        pick(".region", "r1");
        const [band, chart] = [".chart .band", ".chart > svg"].map((name) => box(one(name)));
        return [cells(".numbers table"), document.body.innerText, band.top >= chart.top];
    """
    table, text, whole_band = browse(forecast_page(result), steps)
    assert table[1:] == [
        ["8 Jan 2030", "1,000", "50 to 1,950"],
        ["15 Jan 2030", "2,000", "100 to 3,900"],
    ]
    assert table[0][0] == "r1" and whole_band
    assert "no region for 9% of the cases" in text and "observed" not in text.lower()
    result.quantiles.loc[result.quantiles["output_type_id"] == 0.975, "value"] = 9e4
    assert result.plot("fan").axes[0].get_ylim()[1] >= 9e4


@pytest.mark.usefixtures("undrawn")
def test_a_simulation_opens_with_its_front_its_equations_and_its_truth(browser):
    known = {"day": 3, "recovered": 8.5, "90% interval": "8.4 to 8.7"}
    truth = [{"rate": "D_I", "true": 8.0, **known}, {"rate": "beta", "true": 8.6, **known}]
    steps = """
        const shown = all(".film .map, .equations, figure table").slice(0, 3);
        const first = one(".film output").textContent;
        while (one(".film output").textContent === first) await frame();
        return [shown.map((node) => box(node).bottom < innerHeight), texts(".flagged td")];
    """
    fit = reported_fit(np.arange(10.0, 30), regions=4, truth=truth)
    seen, missed = browser.open(fit_page(fit), 1280, height=720).run(steps)
    assert seen == [True] * 3
    assert missed == ["D_I", "8", "3", "8.5", "8.4 to 8.7", "missed"]
