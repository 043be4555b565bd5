"""One fault of wiring gets one warning, the right one, and the tensor is that which the tables were made from."""

import io
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from miswired import SETUPS, tables

import effcoef as ec
from effcoef.core.model import Model
from effcoef.support.findings import Diagnosis, PoorFit

NOISE = {"disk": 0, "plate": 0.003}
FIVE_FAULTS = [
    (("voltage leads", 3, 4), "potentials", Diagnosis.SWAPPED_CHANNELS, "3 and 4"),
    (("voltage leads", 3, 4), "readings", Diagnosis.LEADS_PUT_BACK, "voltage leads of electrodes 3 and 4"),
    (("gain", 2), "potentials", Diagnosis.FAULTY_CHANNEL, "Channel 3"),
    (("gain", 1.3), "readings", Diagnosis.PART_LEFT_OUT, "channel 3"),
    (("value", 30), "potentials", Diagnosis.BAD_VOLTAGE, "channel e7 in row 3"),
    (("value", 3), "readings", Diagnosis.OUTLIERS, "left out: row 1"),
    (("gain", 0), "potentials", Diagnosis.DEAD_CHANNEL, "channel e3"),
    (("pair gain", 0), "readings", Diagnosis.DEAD_CHANNEL, "channel e7-e8"),
    (("clipped", 0.6), "potentials", Diagnosis.CLIPPED, "clipped at"),
    (("pair clipped", 0.4), "readings", Diagnosis.CLIPPED, "clipped at"),
]
OTHER_FAULTS = [
    (("voltage leads", 3, 8), "differences", Diagnosis.SWAPPED_CHANNELS, "3 and 8"),
    (("voltage leads", 3, 8), "one-way", Diagnosis.LEADS_PUT_BACK, "voltage leads of electrodes 3 and 8"),
    (("current leads", 3, 4), "potentials", Diagnosis.SWAPPED_CHANNELS, "3 and 4"),
    (("current leads", 3, 4), "readings", Diagnosis.LEADS_PUT_BACK, "current leads of electrodes 3 and 4"),
    (("both leads", 3, 8), "readings", Diagnosis.LEADS_PUT_BACK, "the leads of electrodes 3 and 8"),
    (("gain", 1.3), "potentials", Diagnosis.PART_LEFT_OUT, "electrode 3"),
    (("gain", -1), "potentials", Diagnosis.FAULTY_CHANNEL, "Channel 3"),
    (("gain", 0), "readings", Diagnosis.PART_LEFT_OUT, "channel 3"),
    (("pair gain", -1), "differences", Diagnosis.FAULTY_CHANNEL, "Channel e7-e8"),
    (("pair gain", 1.3), "one-way", Diagnosis.PART_LEFT_OUT, "channel e7-e8"),
    (("value", 1.7), "potentials", Diagnosis.BAD_VOLTAGE, "channel e7 in row 3"),
    (("value", 30), "differences", Diagnosis.BAD_VOLTAGE, "channel e7-e8 in row 3"),
    (("contact", 1), "potentials", Diagnosis.PART_LEFT_OUT, "contact of electrode 3"),
]


def read(setup, form, fault):
    files = {name: io.StringIO(text) for name, text in tables(setup, form, fault, NOISE[setup]).items()}
    reader = ec.read_measurements if "readings" in files else ec.read_voltages
    return reader(*files.values(), specimen=SETUPS[setup][0])


def label(value):
    return " ".join(map(str, value)) if isinstance(value, tuple) else None


@pytest.mark.parametrize(
    "setup, fault, form, diagnosis, words",
    [("plate", *case) for case in FIVE_FAULTS] + [("disk", *case) for case in FIVE_FAULTS + OTHER_FAULTS],
    ids=label,
)
def test_a_fault_gets_one_diagnosis(setup, fault, form, diagnosis, words):
    with warnings.catch_warnings(record=True, action="always") as issued:
        fit = ec.identify(read(setup, form, fault))
    (warning,) = fit.warnings
    assert warning.diagnosis is diagnosis and words in warning
    assert [str(caught.message) for caught in issued] == [warning]
    assert ec.tensor_error(fit.coefficient, SETUPS[setup][1]) < 0.01


@pytest.mark.parametrize("fault", [("voltage leads", 3, 8), ("current leads", 3, 4)], ids=label)
def test_a_swap_is_found_without_reciprocals_though_it_leads_the_fit_astray(fault):
    fit = ec.identify(read("plate", "one-way", fault), strict=False)
    (warning,) = fit.warnings
    assert warning.diagnosis is Diagnosis.LEADS_PUT_BACK and (warning.facts["leads"], *warning.facts["pair"]) == fault


def test_a_distant_swap_is_found_on_meshes_like_those_of_sound_data(monkeypatch):
    """The fit as given runs to a nearly singular tensor, whose own mesh has many times the unknowns."""
    sizes = []
    states = Model.states
    monkeypatch.setattr(Model, "states", lambda model, theta: sizes.append(len(model.vectors)) or states(model, theta))
    ec.identify(read("plate", "one-way", ("none",)))
    largest_if_sound = max(sizes)
    (warning,) = ec.identify(read("plate", "one-way", ("both leads", 3, 8)), strict=False).warnings
    assert warning.diagnosis is Diagnosis.LEADS_PUT_BACK and max(sizes) < 2 * largest_if_sound


@pytest.mark.parametrize("fault, form, diagnosis, words", FIVE_FAULTS, ids=label)
def test_the_command_prints_that_one_warning(cli, tmp_path, fault, form, diagnosis, words):
    electrodes = SETUPS["plate"][0].electrodes
    rows = np.c_[electrodes.centres, electrodes.widths]
    np.savetxt(tmp_path / "electrodes", rows, delimiter=",", header="x,y,width", comments="")
    arguments = ["--electrodes", tmp_path / "electrodes", "--domain", "rectangle:2,1", "--json"]
    for name, text in tables("plate", form, fault).items():
        (tmp_path / name).write_text(text)
        arguments += [tmp_path / name] if name == "readings" else [f"--{name}", tmp_path / name]
    done = cli("identify", *arguments)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert words in warning and done.stderr == f"effcoef: warning: {warning}\n"


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("form", ["potentials", "differences", "readings", "one-way"])
def test_sound_tables_get_no_warning(setup, form):
    assert not ec.identify(read(setup, form, ("none",))).warnings


@pytest.mark.parametrize("fault", [("voltage leads", 3, 4), ("both leads", 3, 8), ("gain", 1.3)], ids=label)
def test_select_takes_out_the_fault_that_identify_does(fault):
    tensor = np.array(SETUPS["disk"][1])
    measured = read("disk", "readings", fault)
    ranking = ec.select(measured, {"near": 1.1 * tensor, "right": tensor})
    (warning,) = ranking.warnings
    assert ranking.best == "right" and warning.diagnosis in (Diagnosis.LEADS_PUT_BACK, Diagnosis.PART_LEFT_OUT)


def test_a_disagreement_that_the_fit_cannot_explain_is_issued_by_it():
    """A value that is 10% off disagrees with its reciprocal, but is no outlier."""
    measured = read("disk", "readings", ("value", 1.1))
    with pytest.warns(UserWarning, match="rows 14 and 57") as issued:
        assert len(ec.identify(measured).warnings) == len(issued) == 1


def test_a_fault_that_was_taken_out_does_not_silence_a_poor_fit_of_the_rest():
    with warnings.catch_warnings(action="ignore"):
        dead, poor = ec.identify(read("plate", "readings", ("pair gain", 0)), symmetry="isotropic").warnings
    assert dead.diagnosis is Diagnosis.DEAD_CHANNEL and isinstance(poor, PoorFit)


def test_a_swap_is_found_beside_a_bad_value():
    measured = read("plate", "readings", ("both leads", 3, 4))
    energies = np.where(np.arange(len(measured)) == 59, -50, measured.energies)
    fit = ec.identify(replace(measured, energies=energies), strict=False)
    assert [warning.diagnosis for warning in fit.warnings] == [Diagnosis.LEADS_PUT_BACK, Diagnosis.OUTLIERS]
    assert ec.tensor_error(fit.coefficient, SETUPS["plate"][1]) < 0.01


def test_a_sum_without_weights_names_a_faulty_channel_but_cannot_leave_it_out():
    (warning,) = ec.identify(read("plate", "readings", ("pair gain", 1.15)), misfit="sum", strict=False).warnings
    assert "Without channel e7-e8" in warning and "fitted alone" not in warning
