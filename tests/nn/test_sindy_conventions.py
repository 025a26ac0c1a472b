"""What users of scikit-learn and of ordinary tables expect of `SINDy`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import estimator_checks_generator

from epivsi.errors import InputError
from epivsi.nn.sindy import BestSubset, Monomials, SINDy, Thresholded, Trigonometric, WeakForm

DO_NOT_APPLY = {
    "check_fit_score_takes_y": "the second argument is named t, as in PySINDy",
    "check_fit1d": "a one-dimensional x is a single state's series",
    "check_dtype_object": "a cell that is no number is an InputError, and not a TypeError",
}
YEARS = np.array([1990, 1991, *range(1993, 2011)])
DECAY = pd.DataFrame({"x": np.exp(-0.1 * (YEARS - 1990))})


CHECKS = list(estimator_checks_generator(SINDy()))


@pytest.mark.parametrize(("model", "check"), CHECKS, ids=[c.func.__name__ for _, c in CHECKS])
def test_scikit_learns_checks(model, check):
    if check.func.__name__ in DO_NOT_APPLY:
        with pytest.raises((AssertionError, InputError)):
            check(model)
    else:
        check(model)


def test_only_labels_are_ignored_in_the_place_of_times(caplog):
    model = SINDy().fit(DECAY.set_axis(YEARS), YEARS % 3)
    assert model.equations(2) == ["dx/dt = -0.1 x"]
    assert "is no time" in caplog.text
    with pytest.raises(InputError, match="Times must increase"):
        SINDy().fit(DECAY, np.arange(20) % 10)


def test_it_ends_a_pipeline():
    pipeline = make_pipeline(FunctionTransformer(np.square), SINDy()).fit(DECAY.set_axis(YEARS))
    assert pipeline[-1].equations(2) == ["dx/dt = -0.2 x"]


def test_one_frequency_needs_no_list():
    assert SINDy(Trigonometric(1)).fit(DECAY).terms_ == ["sin(x)", "cos(x)"]
    model = SINDy(Trigonometric(2, variables="cases")).fit(DECAY.set_axis(["cases"], axis=1))
    assert model.terms_ == ["sin(2 cases)", "cos(2 cases)"]


@pytest.mark.parametrize(
    "model",
    [
        SINDy(Trigonometric("1")),
        SINDy(Trigonometric),
        SINDy(Monomials(2.5)),
        SINDy(derivative=WeakForm("2")),
        SINDy(optimizer=BestSubset(None)),
        SINDy(optimizer=Thresholded([0.1])),
        SINDy(bags=1.5),
        SINDy(tolerance=-1),
    ],
    ids=range(8),
)
def test_a_setting_of_the_wrong_kind_is_explained(model):
    with pytest.raises(InputError, match=r"not |write "):
        model.fit(DECAY)


@pytest.mark.parametrize("name", ["Year", "epiweek", "Days"])
def test_a_year_column_is_the_time(name, caplog):
    frame = DECAY.assign(**{name: YEARS})
    model = SINDy().fit(frame)
    assert model.equations(2) == ["dx/dt = -0.1 x"]
    assert list(model.simulate().index) == list(YEARS)
    assert not caplog.text
    timed = SINDy(["t"]).fit(frame, x_dot={"y": 2 * YEARS})
    assert list(timed.predict(frame[::-1])["y"]) == pytest.approx(2 * YEARS[::-1])


@pytest.mark.parametrize(
    "columns",
    [{"Year": YEARS // 10, "Week": YEARS % 10}, {"t": YEARS, "Year": YEARS}, {"Jahr": range(20)}],
    ids=["two", "beside the time", "unknown name"],
)
def test_a_state_that_looks_like_time_gets_a_warning(columns, caplog):
    SINDy(Monomials(1)).fit(DECAY.assign(**columns))
    assert f"{list(columns)[-1]} is taken for a state" in caplog.text
