"""What cannot be used gets an error that names it, and the remedy."""

import numpy as np
import pytest
import ufl
import weak_forms

from epivsi import InputError, inverse

from dolfinx import fem  # isort: skip


@pytest.fixture(scope="module")
def p():
    return weak_forms.wave()


def fit(p, form=None, data=None, **options):
    return inverse.infer(p.form if form is None else form, p.u, data or p.data, **options)


def sensors(p, **columns):
    return [inverse.Sensors(p.u, p.table.assign(**columns))]


MISTAKES = {
    r"term `.*v_1.*` \* dx holds a TrialFunction": lambda p: fit(
        p, p.form + ufl.TrialFunction(p.V) * p.w * ufl.dx
    ),
    r"term `.*D.*` \* ds has no test function": lambda p: fit(p, p.form + p.D * p.u * ufl.ds),
    r"term `.*sin.*not linear in the test": lambda p: fit(p, p.form + ufl.sin(p.w) * ufl.dx),
    r"term `.*` \* dS cannot be compiled.*restrict": lambda p: fit(
        p, p.form + p.u.dx(0) * p.w * ufl.dS
    ),
    "subdomain_data": lambda p: fit(p, p.form + p.u * p.w * ufl.ds(1)),
    "leave out '== 0'": lambda p: fit(p, p.form == 0),
    "holds no unknown": lambda p: fit(p, p.inertia),
    "does not hold the state": lambda p: inverse.infer(p.a * p.w * ufl.dx, p.u, p.data),
    "second derivative in time": lambda p: inverse.dt(inverse.dt(p.u)),
    "have times, but the form is steady": lambda p: fit(p, p.diffusion),
    "have no times": lambda p: fit(p, data=[inverse.Sensors(p.u, p.table.drop(columns="t"))]),
    "must be a list of Sensors": lambda p: fit(p, data=[p.table]),
    "Use inverse.Dirichlet": lambda p: fit(
        p, bcs=[fem.dirichletbc(p.a, np.zeros(1, np.int32), p.V)]
    ),
    "holds at no node": lambda p: fit(p, bcs=[inverse.Dirichlet(p.V, [], 1.0)]),
    "has 2 components": lambda p: fit(p, initial=[p.a, 0]),
    r"Row 0 of Sensors, at \(7\), lies outside": lambda p: sensors(p, x=7.0),
    "Row 0 of Sensors has -1 for 't'": lambda p: sensors(p, t=-1),
    "Row 0 of Sensors has n/a for 'value'": lambda p: sensors(p, value="n/a"),
    "holds dates": lambda p: sensors(p, t=np.datetime64("2020-01-01")),
    "needs one column 'value'": lambda p: inverse.Sensors(p.u, p.table.drop(columns="value")),
    "is not a scalar": lambda p: inverse.Sensors(ufl.grad(p.u), p.table),
    "a second derivative": lambda p: inverse.Sensors(p.u.dx(0, 0), p.table),
    "do not match the nodes": lambda p: inverse.Snapshots(p.u, [1.0], np.zeros((1, 7))),
    "not finite at the first guess": lambda p: fit(
        p, data=[inverse.Sensors(ufl.ln(p.u - 1), p.table)], step=0.5
    ),
    "continuous scalar elements": lambda p: inverse.Field(fem.functionspace(p.rod, ("DG", 0))),
    "cannot be centred on 0": lambda p: inverse.Scalar(p.rod, 0, positive=True),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(p, message):
    with pytest.raises(InputError, match=message):
        MISTAKES[message](p)
