import pytest

from epivsi.errors import InputError
from epivsi.results import read_summary
from epivsi.studies import michigan_networks


def test_the_quick_study(real_data, tmp_path, monkeypatch):
    """The state's DNN stands in for all the networks. benchmarks/companion_checks.py has each."""
    fits, train = [], michigan_networks.fit_network

    def once(outbreak, **options):
        fits[:] = fits or [train(outbreak.total(), **options)]
        return fits[0]

    monkeypatch.setattr(michigan_networks, "fit_network", once)
    check_the_quick_study(real_data, tmp_path, regions=1)
    # Recoveries come on Saturdays, but a week's are not all noise: their SD is below their mean.
    (series,) = fits[0]._simulator.series
    assert series.dispersion[1] < 7 * series.cumulative[-1, 1] / len(series.states)


def check_the_quick_study(data, folder, regions=9):
    michigan_networks.run(data, folder, quick=True)
    summary = read_summary(folder)
    assert "quick" in summary["findings"][0]
    for network in ("DNN, default", "BNN, default"):
        fits = {fit["region"]: fit for fit in summary["fits"] if fit["network"] == network}
        assert len(fits) == regions
        assert abs(fits["all"]["r0_below_1_from_day"] - 30) <= 7
    scored = {(row["network"], row["count"]) for row in summary["prediction"] if row["actual"] > 0}
    assert len(scored) == 5 * 3


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="Cases_by_County_and_Date"):
        michigan_networks.run(tmp_path, tmp_path)
