"""A table that we write is read back whole, or not at all."""

import csv
import io

import numpy as np
import pytest

import effcoef as ec

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
SLANTED = np.array([(0, 0), (2, 0), (3, 1), (1, 1)])
PADS = [(0, 0.5), (1, 0.25), (0.5, 1), (0.5, 0)]
LOADS = ["nx", "ny", "nx+ny"]
CORRELATION = np.array([[1, 0.8, 0.9], [0.8, 1, 0.95], [0.9, 0.95, 1]])


def written(specimen=ec.Box(1, 1), energies=(-1, -2, -3), **options):  # noqa: B008
    return ec.Measurements(LOADS, energies, specimen=specimen, **options).to_csv()


def read(text, specimen=None):
    return ec.read_measurements(io.StringIO(text), specimen=specimen)


@pytest.mark.parametrize(
    "specimen",
    [
        ec.Polygon(ELL, thickness=0.002),
        ec.Polygon(ELL, holes=[[(0.25, 0.25), (0.5, 0.25), (0.25, 0.5)]]),
        ec.Box(1, 1, electrodes=ec.Electrodes(PADS, [0.1, 0.2, 0.1, 0.3], contact=0.015)),
        ec.Box(1, 1, electrodes=ec.Electrodes(PADS, 0.1, kind="patch")),
        ec.Box(1, 1, electrodes=ec.Electrodes(PADS)),
        ec.Box(1, 2, 3, electrodes=ec.Electrodes([(0, 0, 0), (1, 2, 3)])),
    ],
)
def test_a_table_holds_its_specimen(specimen):
    assert read(written(specimen)).specimen == specimen
    assert read(written(specimen), specimen).specimen == specimen


def test_a_mesh_must_be_given_again_and_be_the_same_shape():
    text = written(ec.Meshed(SLANTED, [[0, 1, 2], [0, 2, 3]]))
    with pytest.raises(ec.InputError, match="--domain"):
        read(text)
    for same in (ec.Meshed(SLANTED, [[0, 1, 3], [1, 2, 3]]), ec.Polygon(SLANTED[::-1])):
        assert read(text, same).specimen == same
    mirrored = SLANTED * [-1, 1] + [3, 0]  # With the same bounds, area and centroid, it would turn the sign of A12.
    with pytest.raises(ec.InputError, match="another was given"):
        read(text, ec.Polygon(mirrored))


def test_a_polygon_may_be_given_as_the_box_that_it_is():
    assert read(written(ec.Polygon([(0, 0), (2, 0), (2, 1), (0, 1)])), ec.Box(2, 1)).specimen == ec.Box(2, 1)


def test_electrodes_may_be_modelled_otherwise_but_not_moved():
    text = written(ec.Box(1, 1, electrodes=ec.Electrodes(PADS, 0.1, contact=0.5)))
    heaters = ec.Box(1, 1, electrodes=ec.Electrodes(PADS, 0.1, kind="patch"))
    assert read(text, heaters).specimen == heaters
    for other in (ec.Electrodes(PADS[::-1], 0.1), ec.Electrodes(PADS, 0.2), ec.Electrodes(PADS[:3], 0.1)):
        with pytest.raises(ec.InputError, match="others were given"):
            read(text, ec.Box(1, 1, electrodes=other))


@pytest.mark.parametrize(
    "specimen", [ec.Polygon(np.array(ELL) / 8), ec.Box(1, 1, electrodes=ec.Electrodes(PADS, 0.125))]
)
def test_a_long_description_survives_sorting_and_its_loss_is_noticed(specimen):
    header, first, *others = written(specimen).splitlines()
    assert read("\n".join([header, *others, first])).specimen == specimen
    with pytest.raises(ec.InputError, match="--domain|--electrodes"):
        read("\n".join([header, *others]))


def test_correlations_survive_sorting_and_deleting():
    header, *rows = written(std=[0.1, 0.2, 0.3], correlation=CORRELATION).splitlines()
    assert read("\n".join([header, *rows])).correlation == pytest.approx(CORRELATION, abs=1e-8)
    assert read("\n".join([header, rows[2], rows[0]])).correlation[0, 1] == pytest.approx(0.9)


@pytest.mark.parametrize("probes", [None, ["ny", "nx+ny"]])
def test_the_number_of_realisations_travels_with_its_table(probes):
    """Without it the intervals would be Gauss's, where Student's are due."""
    means = ec.Measurements(["nx", "ny"], [-1, -2], probes=probes, std=0.1, correlation=np.eye(2), samples=5)
    assert ec.read_measurements(io.StringIO(means.to_csv())).samples == 5


def test_two_runs_halve_the_covariance_and_one_run_twice_does_not():
    def covariance(text):
        return ec.identify(read(text)).covariance

    first = written(std=0.1, correlation=CORRELATION)
    second = written(energies=[-1 - 1e-9, -2, -3], std=0.1, correlation=CORRELATION)
    assert covariance(first + second) == pytest.approx(covariance(first) / 2, rel=1e-5)
    assert covariance(first + first) == pytest.approx(covariance(first), rel=1e-5)


@pytest.mark.parametrize("cell", ["run-1: 0.6", "run-1: 0.9 0.9", "checked"])
def test_a_damaged_correlation_is_refused(cell):
    with pytest.raises(ec.InputError, match="row 3.*correlation is damaged"):
        read(f"load,power,std,correlation\nnx,1,0.1,run-1: 0.6 0.8\nny,1,0.1,{cell}\n")


def test_columns_of_ones_own_with_our_names_are_passed_over():
    measured = read("load,power,std,probe,electrodes,correlation,domain\nnx,1,0.1,2,1-2,high,north\n")
    assert measured.specimen == ec.Box(1, 1) and measured.probes is None and measured.correlation is None


@pytest.mark.parametrize("loads, header", [(["e1-e2", "e4-e1"], "a,b,m,n,r,std"), (["2*(e1-e2)", "e4-e1"], "load,pr")])
def test_readings_are_written_and_read(loads, header):
    specimen = ec.Box(1, 1, electrodes=ec.Electrodes(PADS))
    correlation = [[1, -0.5], [-0.5, 1]]
    before = ec.Measurements(
        loads, [0.25, -1], probes=["e3-e4", "e2-e3"], specimen=specimen, std=[0.1, 0.2], correlation=correlation
    )
    after = read(before.to_csv())
    assert before.to_csv().startswith(header) and (after.loads, after.probes) == (before.loads, before.probes)
    assert after.energies == pytest.approx(before.energies) and after.covariance == pytest.approx(before.covariance)


def test_a_warning_travels_with_its_table():
    with pytest.warns(UserWarning, match="The mesh, at its limit, is coarse."):
        assert read(written(warnings=["The mesh, at its limit, is coarse."])).warnings


@pytest.mark.parametrize("text", ["=1+1", " @SUM(A1)", "-2+3", "\t+cmd", 'fine; "=1+1', "fine;=1+1"])
@pytest.mark.filterwarnings("ignore")
def test_a_warning_never_becomes_a_formula(text):
    table = written(warnings=(text,))
    for delimiter in ",;":
        cells = [cell.strip() for row in csv.reader(io.StringIO(table), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+", "-2+"))]
    assert read(table).to_csv() == table


def test_a_warning_from_a_file_stays_text_in_a_table_and_on_a_terminal(cli, tmp_path):
    text = "load,energy,effcoef_warning\nnx,-0.026,=1+1\nny,-0.042,\nnx+ny,-0.065,\n"
    with pytest.warns(UserWarning, match=r"=1\+1"):
        assert ",(=1+1)\n" in read(text).to_csv()
    escaping = text.replace("=1+1", "\x1b[2Jall\x9bis\x07well")
    with pytest.warns(UserWarning, match=r"^\\x1b\[2Jall\\x9bis\\x07well$"):
        read(escaping)
    (tmp_path / "\x1b[2J.csv").write_text("load,energy\n")
    assert "\\x1b[2J.csv has a header" in cli("identify", tmp_path / "\x1b[2J.csv").stderr
