"""Tables of commuters, lined up with an outbreak."""

import numpy as np
import pytest
from regions.tables import from_arrays, messages, saved

from epivsi import InputError, Study
from epivsi.regions import load_outbreak, read_commuting
from epivsi.workflow import load_inputs

COUNTIES = ["01001", "01003", "01005"]
COUNTS = from_arrays(COUNTIES, cases=np.arange(30, 60).reshape(10, 3))
PEOPLE = dict.fromkeys(COUNTIES, 1000)
LINKS = "origin,destination,persons\n1001,1003,5\n1001,1005,7\n1003,1005,2\n1005,1001,3\n"


def test_links_are_matched_and_those_beyond_the_study_listed(tmp_path):
    path = saved(tmp_path, LINKS + "1001,1001,900\n1001,26163,11\n1001,1003,1\n")
    inputs = load_inputs(Study(counts=COUNTS, population=PEOPLE, commuting=path))
    assert inputs.commuting.toarray().tolist() == [[0, 6, 7], [0, 0, 2], [3, 0, 0]]
    assert "11 persons cross" in messages(inputs.outbreak, "outside")
    assert str(path) in inputs.outbreak.inputs


@pytest.mark.parametrize("links", [LINKS, "from,to,flow\nNorth,South,9\nsouth,north,3\n"])
def test_groups_take_their_regions_links_or_their_own(tmp_path, links):
    groups = dict(zip(COUNTIES, ["North", "North", "South"], strict=True))
    outbreak = load_outbreak(COUNTS, population=PEOPLE, groups=groups)
    assert read_commuting(saved(tmp_path, links), outbreak).toarray().tolist() == [[0, 9], [3, 0]]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (LINKS + "1003,1001,-4\n", "line 6.*negative"),
        (LINKS + "1003,1001,4000\n", "4,002 persons leave Baldwin"),
        ("origin,destination,persons\nX,Y,3\n", "no link for Autauga"),
        ("origin,destination,persons\n1001,X,3\n", "nobody travel between"),
        ("origin,destination,size\n1001,1003,3\n", "--column persons=NAME"),
    ],
)
def test_bad_tables_are_refused(tmp_path, links, message):
    with pytest.raises(InputError, match=message):
        read_commuting(saved(tmp_path, links), load_outbreak(COUNTS, population=PEOPLE))


def test_a_misspelt_region_is_named(tmp_path):
    names = ["Alder", "Birch", "Cedar"]
    counts = from_arrays(names, cases=np.arange(30, 60).reshape(10, 3) ** [1, 2, 1])
    path = saved(tmp_path, "origin,destination,persons\nAlder,Birch,5\nAlder,Ceder,7\n")
    study = Study(counts=counts, population=dict.fromkeys(names, 1e5), commuting=path)
    assert "Ceder, perhaps for Cedar" in messages(load_inputs(study).outbreak, "outside")
