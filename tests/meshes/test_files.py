import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest
from mpi4py import MPI

from epivsi.errors import InputError
from epivsi.meshes import build_mesh, read_mesh, smooth_transfer, write_fields
from epivsi.meshes._libraries import gmsh_model

SAMPLES = Path(__file__).parents[1] / "samples" / "mesh-v1"
TWO_TRIANGLES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
2 7 "south"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 4 0 0
3 4 2 0
9 0 6 0
$EndNodes
$Elements
2
1 2 2 7 1 1 2 3
2 2 2 8 2 1 9 3
$EndElements
"""


@pytest.mark.parametrize("name", ["mesh.msh", "mesh.xdmf"])
def test_round_trip(michigan, tmp_path, name):
    michigan.write(tmp_path)
    again = read_mesh(tmp_path / name)
    np.testing.assert_allclose(
        again.triangulation.points, michigan.triangulation.points, atol=1e-11
    )
    assert (again.regions, again.repairs) == (michigan.regions, michigan.repairs)
    assert again.size == michigan.size
    before, after = michigan.boundaries.frame, again.boundaries.frame
    assert after["name"].equals(before["name"])
    assert after.crs == before.crs
    np.testing.assert_allclose(after.area, before.area, rtol=1e-5)


@pytest.mark.parametrize("name", ["mesh.msh", "mesh.xdmf"])
def test_kept_samples(name):
    region_mesh = read_mesh(SAMPLES / name)
    assert region_mesh.boundaries.frame.area.round(6).to_dict() == {"a": 2400, 'Ö "b"': 3600}


def test_dolfinx_reads_our_xdmf_and_we_read_its(halves, tmp_path):
    from dolfinx.io import XDMFFile

    region_mesh = build_mesh(halves, 15)
    region_mesh.write(tmp_path)
    with XDMFFile(MPI.COMM_SELF, tmp_path / "mesh.xdmf", "r") as file:
        tags = file.read_meshtags(file.read_mesh(), "mesh")
    np.testing.assert_array_equal(np.bincount(tags.values), np.bincount(region_mesh.tags.values))
    with XDMFFile(MPI.COMM_SELF, tmp_path / "theirs.xdmf", "w") as file:
        file.write_mesh(region_mesh.mesh)
        file.write_meshtags(region_mesh.tags, region_mesh.mesh.geometry)
    areas = read_mesh(tmp_path / "theirs.xdmf").boundaries.frame.area
    assert areas.round(6).to_dict() == {"0": 2400, "1": 3600}


def test_meshio_reads_what_we_write(halves, tmp_path):
    region_mesh = build_mesh(halves, 15)
    region_mesh.write(tmp_path)
    theirs, ours = meshio.xdmf.read(tmp_path / "mesh.xdmf"), region_mesh.triangulation
    np.testing.assert_array_equal(theirs.points, ours.points)
    np.testing.assert_array_equal(theirs.cells_dict["triangle"], ours.cells)
    np.testing.assert_array_equal(theirs.cell_data["region"][0], ours.tags)
    assert len(meshio.gmsh.read(tmp_path / "mesh.msh").points) == len(ours.points)
    x = region_mesh.operators.points[:, 0]
    write_fields(tmp_path / "fields.xdmf", region_mesh.operators, [(0, {"S": x}), (2, {"S": -x})])
    with meshio.xdmf.TimeSeriesReader(tmp_path / "fields.xdmf") as series:
        points, (time, fields, _) = series.read_points_cells()[0], series.read_data(1)
    assert (time, list(fields["S"])) == (2, list(-points[:, 0]))


@pytest.mark.parametrize(
    "text", [(SAMPLES / "mesh.msh").read_text("utf-8"), TWO_TRIANGLES], ids="42"
)
def test_gmsh_does_not_run_a_script_beside_the_mesh(tmp_path, text):
    (tmp_path / "mesh.msh").write_text(text, "utf-8")
    (tmp_path / "mesh.msh.opt").write_text(f'Printf("ran") > "{tmp_path}/mark";\n')
    assert len(read_mesh(tmp_path / "mesh.msh").regions) == 2
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("way", ["../mesh.h5", "absolute", "link", "raw", "virtual"])
def test_xdmf_leads_to_no_other_file(tmp_path, way):
    other = shutil.copy(SAMPLES / "mesh.h5", tmp_path)
    folder = shutil.copytree(SAMPLES, tmp_path / "given")
    name = {"../mesh.h5": way, "absolute": other}.get(way, "mesh.h5")
    (folder / "mesh.xdmf").write_text((SAMPLES / "mesh.xdmf").read_text().replace("mesh.h5", name))
    with h5py.File(folder / "mesh.h5", "r+") as heavy:
        points = heavy.pop("mesh/points")[:]
        if way == "link":
            heavy["mesh/points"] = h5py.ExternalLink(other, "mesh/points")
        elif way == "raw":
            points.tofile(tmp_path / "raw")
            heavy.create_dataset("mesh/points", points.shape, float, external=tmp_path / "raw")
        elif way == "virtual":
            layout = h5py.VirtualLayout(points.shape, float)
            layout[:] = h5py.VirtualSource(other, "mesh/points", points.shape)
            heavy.create_virtual_dataset("mesh/points", layout)
    with pytest.raises(InputError, match=r"not beside it|not itself hold"):
        read_mesh(folder)


@pytest.mark.parametrize(
    "options", [{"SaveAll": 1, "SaveParametric": 1}, {"Binary": 1}, {"NbPartitions": 2}], ids=str
)
def test_gmshs_own_forms(tmp_path, options):
    with gmsh_model({f"Mesh.{name}": value for name, value in options.items()}) as gmsh:
        for tag, (name, width) in enumerate({"west": 1, "far east": 3}.items()):
            gmsh.model.occ.addRectangle(2 * tag, 0, 0, width, 2, tag + 1)
            gmsh.model.occ.synchronize()
            gmsh.model.addPhysicalGroup(2, [tag + 1], name=name)
        gmsh.model.addPhysicalGroup(1, [1], name="coast")
        gmsh.model.mesh.generate(2)
        if "NbPartitions" in options:
            gmsh.model.mesh.partition(2)
        gmsh.write(str(tmp_path / "own.msh"))
    areas = read_mesh(tmp_path / "own.msh").boundaries.frame.area
    assert areas.round(9).to_dict() == {"far east": 6, "west": 2}


def test_a_users_msh(tmp_path):
    (tmp_path / "own.msh").write_text(TWO_TRIANGLES)
    region_mesh = read_mesh(tmp_path / "own.msh")
    assert region_mesh.boundaries.frame.area.round(9).to_dict() == {"8": 12, "south": 4}
    totals = region_mesh.operators.totals(smooth_transfer(region_mesh, [0, 5]))
    np.testing.assert_allclose(totals, [0, 5])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "Point(1) = {0, 0, 0};", "does not begin"),
        ("a.msh", TWO_TRIANGLES[:130], "a.msh cannot be read"),
        ("a.msh", TWO_TRIANGLES + '$Epivsi\n{"format_version": 99}\n$EndEpivsi\n', "newer"),
        ("a.msh", TWO_TRIANGLES.replace("$Nodes\n4", "$Nodes\n-4"), "a.msh cannot be read"),
        ("a.xdmf", "<Xdmf", "a.xdmf cannot be read"),
        ("a.xdmf", (SAMPLES / "mesh.xdmf").read_text("utf-8"), "mesh.h5 is not beside it"),
    ],
    ids=["script", "cut short", "newer", "miscounted", "not XML", "no data"],
)
def test_bad_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


def test_fields_sit_on_their_nodes(halves, tmp_path):
    operators = build_mesh(halves, 15).operators
    x, y = operators.points.T
    write_fields(tmp_path / "fields.xdmf", operators, ((t, {"S": x + t, "I": y}) for t in (0, 2.5)))
    last = ElementTree.parse(tmp_path / "fields.xdmf").findall(".//Grid/Grid")[-1]
    assert last.find("Time").get("Value") == "2.5"
    with h5py.File(tmp_path / "fields.h5") as heavy:
        points, field = (
            heavy[last.findtext(f"{element}/DataItem").split(":")[1]][:]
            for element in ("Geometry", "Attribute[@Name='S']")
        )
    np.testing.assert_allclose(field, points[:, 0] + 2.5)


def test_the_regions_of_an_xdmf_mesh_are_found_among_its_cell_arrays(tmp_path):
    def regions(**arrays):
        points, cells = [[0, 0], [9, 0], [9, 9], [0, 9.0]], [("triangle", [[0, 1, 2], [0, 2, 3]])]
        data = {name: [np.array(values)] for name, values in arrays.items()}
        meshio.Mesh(points, cells, cell_data=data).write(tmp_path / "mesh.xdmf")
        return list(read_mesh(tmp_path / "mesh.xdmf").regions)

    assert regions(**{"gmsh:geometrical": [1, 2], "gmsh:physical": [7, 8]}) == ["7", "8"]
    assert regions(quality=[0.5, 0.7], county=[3, 4]) == ["3", "4"]
    with pytest.raises(InputError, match="rank, county could hold the regions"):
        regions(rank=[0, 1], county=[3, 4])
