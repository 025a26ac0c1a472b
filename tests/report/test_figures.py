import subprocess
import sys

import numpy as np
import pytest
from report.made_up import made_up_fit, made_up_forecast

from epivsi.errors import InputError
from epivsi.report import panels, title


@pytest.mark.parametrize("kind", ["fit", "rates", "path", "maps", "rate_maps"])
def test_every_figure_saves_as_vectors(kind, tmp_path):
    figure = made_up_fit().plot(kind)
    figure.savefig(tmp_path / "figure.pdf")
    figure.savefig(tmp_path / "figure.svg")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()
    assert "</svg>" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_figures_draw_the_region_and_the_series_asked_for():
    fit = made_up_fit()
    observed = fit.plot("fit", "County 2").axes[1].lines[0].get_ydata()
    assert list(observed) == list(300 + np.arange(40))
    last_deaths = fit.plot("maps", name="D").axes[2].collections[0].get_array()
    assert list(last_deaths) == [39] * 6
    widths = fit.plot("rate_maps", name="Rt").axes[4].collections[0].get_array()
    assert list(widths[:5]) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "no figure 'pie'"),
        ({"region": "Atlantis"}, "region 'Atlantis'"),
        ({"kind": "rate_maps", "name": "gamma"}, "no map of 'gamma'"),
        ({"kind": "rates", "name": "beta"}, "Leave it out"),
        ({"kind": "maps", "region": "r1"}, "Leave region out"),
    ],
)
def test_a_wrong_choice_is_named(options, message):
    with pytest.raises(InputError, match=message):
        made_up_fit().plot(**options)


def test_a_forecasts_region_goes_by_name_too():
    result = made_up_forecast()
    result.summary["region_names"] = {"r1": "Kent"}
    assert result.plot("fan", "Kent").axes[0].lines[1].get_ydata()[-1] == 2000


def test_dollar_signs_are_no_mathematics():
    figure, (axis,) = panels(1)
    title(axis, r"$\frac{$")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_reports_need_only_the_base_install():
    extras = "{'dolfinx', 'mpi4py', 'gmsh', 'tensorflow', 'h5py'}"
    code = f"import sys, epivsi.report; assert not {extras} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
