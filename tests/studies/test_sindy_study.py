import pytest

from epivsi.errors import InputError
from epivsi.results import read_summary
from epivsi.studies import sindy


def test_zhous_four_studies(real_data, tmp_path):
    sindy.run(real_data, tmp_path)
    summary = read_summary(tmp_path)
    for rates in summary["recovered"].values():
        assert rates == pytest.approx({"beta": 1.1, "gamma": 0.5}, rel=1e-3)
    assert len({model["study"] for model in summary["models"]}) == 4
    for model in summary["models"]:
        if "input" in model["method"]:
            assert model["terms"] == 3
        if model["study"] == "Hubei" and model["method"] == "paper":
            assert model["rmse_over_range"] < 0.1
    assert "simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="time_series_covid19_confirmed_global"):
        sindy.run(tmp_path, tmp_path)
