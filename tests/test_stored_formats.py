"""What earlier releases stored must open whole. The files under stored/ are never regenerated."""

import json

import pytest
from helpers import ROOT

import lotwise

STORED = ROOT / "tests" / "stored" / "format-1"


@pytest.mark.parametrize("file", sorted(STORED.glob("*.json")), ids=lambda file: file.stem)
def test_results(file, tmp_path):
    result, stored = lotwise.load_result(file), json.loads(file.read_text())
    assert result.to_dict()["tables"] == stored["tables"] and result.metrics == stored["metrics"]
    assert result.summary() and (result.save(tmp_path) / "report.html").exists()


def test_a_case_with_its_model_file_and_a_scenario_set():
    result = lotwise.solve(STORED / "case", scenarios=STORED / "scenarios")
    assert result.objective == pytest.approx(lotwise.load_result(STORED / "custom.json").objective)
