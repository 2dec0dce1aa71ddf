"""An exported model, read and solved by HiGHS alone, has the optimum that lotwise reports."""

import highspy
import pytest
from lots import lot_case
from markets import market
from pytest import approx

import lotwise


def solved(file):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("name", ["brewery", "farmer", "wafer"])
def test_the_shipped_cases(tmp_path, name, suffix):
    case = lotwise.example(name)
    file = lotwise.export(case, tmp_path / f"model{suffix}")
    assert solved(file) == approx(lotwise.solve(case, set={"metrics": "none"}).objective)
    assert name != "brewery" or "low.sales(product_1,Jan)" in file.read_text()


@pytest.mark.parametrize("scenarios", [None, "count=3"])
def test_lot_sizing(tmp_path, scenarios):
    case = lot_case([[30, 50, 40], [20, 0, 60]], sd=0, capacity=110)
    file = lotwise.export(case, tmp_path / "lots.lp", scenarios=scenarios)
    assert solved(file) == approx(lotwise.solve(case, gap=0).objective, rel=1e-4)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_names_that_clash_or_look_like_numbers(tmp_path, suffix):
    more = """
    m.inflow = pyo.Var(["a b", "a-b", "á b", "水"], bounds=(0, 1))
    m.profit.expr += sum(m.inflow.values()) + 3
    m.either = Disjunction(expr=[[m.order <= 40], [m.order >= 150]])
    """
    case = market(tmp_path, more)
    assert solved(lotwise.export(case, tmp_path / f"model{suffix}")) == approx(127)


def test_nothing_is_replaced_and_a_dynamic_program_is_refused(tmp_path, cli):
    (tmp_path / "old.lp").write_text("kept")
    for case, name, words in (
        ("farmer", "old.lp", "exists"),
        ("farmer", "a.txt", ".mps"),
        ("yield-capacity", "a.lp", "dynamic"),
    ):
        ran = cli("export", lotwise.example(case), "--out", tmp_path / name)
        assert ran.code == 2 and words in ran.err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]
