"""Reports in a real browser, and users' text in every output."""

import os
import shutil

import openpyxl
import pytest
from lots import lot_case, plan_of

import lotwise

NAMES = ["<script>document.title='x'</script>", "=1+1", "007", "NA", "$x^2$ [bold]", '@a,"b"']
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def open_report():
    if CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)

        def opened(folder):
            page, trouble = browser.new_page(offline=True, viewport={"width": 1000, "height": 800}), []
            page.on(
                "request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url)
            )
            page.on("console", lambda message: trouble.append(message.text))
            page.goto((folder / "report.html").as_uri())
            assert not trouble and page.evaluate("document.documentElement.scrollWidth") <= 1000
            return page

        yield opened


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    case = lot_case([[10, 20]] * len(NAMES), sd=2)
    for table in ("products", "demand"):
        case[table]["product"] = case[table]["product"].map(lambda name: NAMES[int(name[1:])])
    out = tmp_path_factory.mktemp("awkward")
    return case, lotwise.solve(case, out=out), out


@pytest.mark.parametrize(
    ("name", "figure", "section"),
    [
        ("brewery", "5,747,722.49", "EVPI and VSS"),
        ("sclsp-24x24", "expected cost 135,", "Service against target"),
        ("wafer-capacitated", "45,070.11", "Expected wafers started"),
        ("yield-capacity", "0.845747", "Chance of falling short"),
        ("two-stage-yield", "1,018.96", "The policy with all 100 units still to make"),
        ("farmer", "108,390.00", "What to decide now"),
    ],
)
@pytest.mark.slow
def test_it_opens_with_the_decision_and_shows_it(open_report, tmp_path, name, figure, section):
    lotwise.solve(lotwise.example(name), out=tmp_path)
    page = open_report(tmp_path)
    assert figure in page.inner_text("h1") and section in page.locator("h2").all_inner_texts()
    assert min(chart.bounding_box()["height"] for chart in page.locator("svg").all()) > 100
    assert lotwise.load_result(tmp_path).summary()


@pytest.mark.slow
def test_it_stays_small_at_1000_products(open_report, tmp_path):
    lotwise.evaluate(lot_case([[10] * 52] * 1000, sd=2), plan_of([[24, 0] * 26] * 1000), out=tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 600_000 and open_report(tmp_path).locator("tr").count() < 200


def test_names_stay_text_in_the_page(open_report, awkward):
    page = open_report(awkward[2])
    assert page.locator("script").count() == 0 and set(NAMES) <= set(page.locator("td").all_inner_texts())


def test_names_stay_text_in_files_and_the_terminal(awkward):
    case, result, out = awkward
    assert all(name in result.summary() for name in NAMES[1:5]) and "\n'=1+1," in (out / "plan.csv").read_text()
    assert {cell.data_type for cell in openpyxl.load_workbook(out / "plan.xlsx").active["A"]} == {"s"}
    for plan in ("plan.csv", "plan.xlsx"):
        assert lotwise.evaluate(case, out / plan).plan.equals(result.plan)


def test_an_edited_workbook_is_read_back(awkward, tmp_path):
    case, result, out = awkward
    book = openpyxl.load_workbook(out / "plan.xlsx")
    book.active["C3"] = book.active["C3"].value + 10
    book.save(tmp_path / "edited.xlsx")
    edited = lotwise.evaluate(case, tmp_path / "edited.xlsx")
    assert edited.objective > result.objective + 110 and "setup 0" in edited.notes[0]
