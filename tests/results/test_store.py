import json

import pytest

import lotwise


@pytest.fixture(scope="module")
def result():
    return lotwise.solve(lotwise.example("brewery"))


def test_a_stored_result_opens_whole(result, tmp_path):
    result.save(tmp_path)
    stored = lotwise.load_result(tmp_path)
    assert stored.to_dict() == result.to_dict() == json.loads((tmp_path / "result.json").read_text())
    assert stored.summary() == result.summary()


def test_an_earlier_result_is_kept(result, tmp_path):
    result.save(tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    lotwise.solve(lotwise.example("brewery"), set={"metrics": "none"}, out=tmp_path)
    assert {file.name: file.read_bytes() for file in (tmp_path / "earlier" / "1").iterdir()} == before
    assert not (tmp_path / "cross_plans.csv").exists()


def test_input_is_never_written_over(result, brewery, tmp_path):
    with pytest.raises(lotwise.InputError, match="holds input"):
        lotwise.solve(brewery, out=brewery)
    out = result.save(tmp_path / "out")
    with pytest.raises(lotwise.InputError, match="holds input"):
        lotwise.evaluate(brewery, out / "plan.csv", out=out)
    with pytest.raises(lotwise.InputError, match="not empty"):
        lotwise.new("brewery", brewery)
