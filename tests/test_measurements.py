import io
from dataclasses import replace

import numpy as np
import pytest

import effcoef as ec


def test_a_table_carries_its_specimen_through_a_file():
    measured = ec.Measurements(
        ["-nx", "steklov(1, 22.5)"], [-1 / 3, -2e-9], std=0.01, specimen=ec.Disk(0.15, thickness=0.016)
    )
    back = ec.read_measurements(io.StringIO(measured.to_csv()))
    assert back.specimen == measured.specimen and back.loads == ("(-nx)", "steklov(1, 22.5)")
    assert back.energies == pytest.approx(measured.energies, rel=1e-15) and back.std == pytest.approx(measured.std)


def test_noise_has_the_stated_size_and_repeats_with_its_seed():
    exact = ec.Measurements(["nx"] * 1000, [-2.0] * 1000)
    assert np.std(exact.with_noise(0.05, seed=1).energies) == pytest.approx(0.1, rel=0.1)
    assert (exact.with_noise(0.05, seed=1).energies == exact.with_noise(0.05, seed=1).energies).all()


@pytest.mark.parametrize(
    "energies, std, message",
    [
        ([1.0], None, "negative"),
        ([-1, -2], None, "one for each"),
        ([np.nan], None, "finite"),
        ([-1], 0, "greater than 0"),
    ],
)
def test_bad_energies_are_refused(energies, std, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Measurements(["nx"], energies, std=std)


def test_a_users_text_stays_text_in_html():
    ranking = ec.select(ec.measure(1), {"<script>": 1, "b": 2})
    assert "<script>" not in ranking._repr_html_() and "&lt;script&gt;" in ranking._repr_html_()


CORNERS = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)], 0.1))


def test_readings_take_either_sign_and_a_slice_keeps_their_probes():
    readings = ec.Measurements(["e1-e2", "e1-e3"], [0.5, 0], probes=["e3-e4", "e2-e4"], std=0.1, specimen=CORNERS)
    assert readings[::-1].probes == ("e2-e4", "e3-e4") and list(readings.powers) == [-1, 0]
    with pytest.raises(ec.InputError, match="one probe for each"):
        ec.Measurements(["e1-e2"], [0.5], probes=["e3-e4", "e2-e4"], specimen=CORNERS)
    with pytest.raises(ec.InputError, match="is negative"):
        ec.Measurements(["e1-e2"], [0.5], probes=["e1-e2"], specimen=CORNERS)


def test_added_noise_is_a_share_of_each_reading_however_small():
    exact = ec.Measurements(["e1-e2"] * 3000, [2, -2, 1e-6] * 1000, probes=["e3-e4"] * 3000, specimen=CORNERS)
    spreads = exact.with_noise(0.05).energies.reshape(-1, 3).std(axis=0)
    assert spreads == pytest.approx([0.1, 0.1, 5e-8], rel=0.1)


def test_a_slice_keeps_its_part_of_the_covariance():
    correlation = [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    measured = ec.Measurements(ec.uniform_loads(), [-1, -1, -0.5], std=[1, 2, 3], correlation=correlation)
    assert measured[[2, 0]].covariance.tolist() == [[9, 1.5], [1.5, 1]]


@pytest.mark.parametrize("matrix", [[[1, 0.5], [0.4, 1]], [[2, 0], [0, 2]], [[1, 1.1], [1.1, 1]], [[1]]])
def test_a_matrix_that_is_no_correlation_is_refused(matrix):
    with pytest.raises(ec.InputError, match="correlation must be"):
        ec.Measurements(["nx", "ny"], [-1, -1], std=0.1, correlation=matrix)


def test_writing_to_recorded_fields_spoils_no_later_solve():
    """A unit flux across the unit square of conductivity 1 has power 1."""
    for samples in ec.measure(1, "nx", fields=True).fields.values():
        samples.weights[:] *= 2
        samples.points[:] *= 2
    again = ec.measure(1, "nx", fields=True)
    assert again.powers == pytest.approx([1]) and again.fields["domain"].weights.sum() == pytest.approx(1)


def test_a_load_that_writes_to_its_arguments_spoils_no_later_solve():
    def doubled(x, n):
        x *= 2
        n *= 2
        return n[0]

    assert ec.measure(1, [doubled, "nx", doubled]).powers == pytest.approx([4, 1, 4])


def test_a_load_function_gets_plain_arrays():
    def swapped(x, n):
        assert type(x) is type(n) is np.ndarray
        return np.roll(n, 1, axis=0)[0]

    assert ec.measure(np.diag([1, 4]), swapped).powers == pytest.approx([1 / 4])


def test_a_new_std_replaces_the_percent_of_a_file(tmp_path):
    """Three energies fit exactly, so the tensor's std is proportional to theirs."""
    path = tmp_path / "powers.csv"
    path.write_text("load,power,std\nnx,0.052,1%\nny,0.084,1%\nnx+ny,0.13,1%\n")
    measured = ec.read_measurements(path)
    wider = replace(measured, std=10 * measured.std)
    assert ec.identify(wider).std == pytest.approx(10 * ec.identify(measured).std, rel=1e-3)
    assert "1%" in replace(measured[::-1], warnings=()).to_csv() and "%" not in wider.to_csv()


def test_new_energies_do_not_keep_the_last_digit_of_a_file():
    """A change of units scales the tensor and its std alike. The rounding, 0.001/√12, exceeds the stated noise."""
    measured = ec.read_measurements(io.StringIO("load,power\nnx,0.052\nny,0.085\nnx+ny,0.136\n"))
    scaled = replace(measured, energies=measured.energies / 1000)
    assert ec.identify(scaled, noise=1e-4).std == pytest.approx(1000 * ec.identify(measured, noise=1e-4).std)


def test_a_report_ends_with_its_warnings_and_keeps_them_as_text():
    measured = ec.Measurements(["nx"], [-1], std=0.1, warnings=["a <b>"])
    assert str(measured) == "load  energy  std\nnx    -1      0.1\n\nWarning: a <b>"
    assert measured._repr_html_().endswith("</table></div><p>Warning: a &lt;b&gt;</p>")
