from pathlib import Path

import pytest
from helpers import edit, faults_of

import lotwise

FIRST = "low,product-1,Jan,167400"


@pytest.mark.parametrize(
    ("file", "old", "new", "row", "column", "words"),
    [
        ("demand.csv", FIRST + "\n", "", None, None, "no row for scenario 'low', product 'product-1', period 'Jan'"),
        ("demand.csv", FIRST, f"{FIRST}\n{FIRST}", 3, "period", "duplicate of row 2"),
        ("demand.csv", FIRST, f"{FIRST}\nlow,product-9,Jan,1", 3, "product", "unknown product 'product-9'"),
        ("demand.csv", "167400", "-5", 2, "demand", "negative"),
        ("demand.csv", "167400", "NaN", 2, "demand", "not a number"),
        ("demand.csv", "167400", "inf", 2, "demand", "not a number"),
        ("demand.csv", "167400", "lots", 2, "demand", "not a number"),
        ("demand.csv", "167400", "", 2, "demand", "missing"),
        ("demand.csv", "167400", "167,400", 2, None, "5 cells under 4 headings"),
        ("products.csv", "finished_capacity", "finished_capacity,initial_rwa", 1, "initial_rwa", "'initial_raw'"),
        ("case.toml", "max_order_units", "max_order_unit", 9, None, "'max_order_units'"),
        ("case.toml", "= 24", "= nan", 3, None, "not a number"),
        ("scenarios.csv", "0.3", "0.299", 4, "probability", "sum to 0.999"),
    ],
)
def test_a_fault_has_its_place_and_its_mend(brewery, file, old, new, row, column, words):
    edit(brewery / file, old, new)
    (fault,) = faults_of(brewery)
    assert (Path(fault.file).name, fault.row, fault.column) == (file, row, column)
    assert words in str(fault) and fault.mend


def test_every_fault_comes_at_once(brewery):
    edit(brewery / "demand.csv", "167400", "x")
    edit(brewery / "products.csv", "2.9", "-2.9")
    edit(brewery / "case.toml", "cap_fraction", "cap_fractoin")
    (brewery / "periods.csv").unlink()
    files = {Path(fault.file).name for fault in faults_of(brewery)}
    assert files == {"demand.csv", "products.csv", "case.toml", "periods.csv"}


def test_a_misspelt_optional_table_is_not_ignored(brewery):
    (brewery / "product_period.csv").write_text("product,period,price\nproduct-1,Jan,9\n")
    assert "product_periods" in str(faults_of(brewery)[0])


def test_a_newer_format_is_refused(brewery):
    assert "Upgrade" in str(faults_of(brewery, set={"format_version": 2})[0])


def test_dataframes_give_the_same_case(brewery):
    case = lotwise.load_case(brewery)
    assert lotwise.load_case({**case.settings, **case.tables})._digest() == case._digest()


def test_set_changes_settings_and_chosen_rows_and_is_validated(brewery):
    case = lotwise.load_case(brewery, set={"hours_per_day": 16, "demand.demand[high,Jan]*": 2})
    demand = case.column("demand", "demand")
    assert case.settings["hours_per_day"] == 16
    assert (demand["high", "product-1", "Jan"], demand["high", "product-1", "Feb"]) == (409200, 180950)
    assert "negative" in str(faults_of(brewery, set={"products.price": -1})[0])
    assert "'price'" in str(faults_of(brewery, set={"products.prize": 1})[0])


def test_a_scenario_set_is_validated(brewery, tmp_path):
    (tmp_path / "set.csv").write_text("scenario,probability\nlow,0.5\nboom,0.5\n")
    assert "boom" in str(faults_of(brewery, scenarios=tmp_path / "set.csv")[0])
