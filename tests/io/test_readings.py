"""Readings on the edge of a uniform disk, where a source at a gives the potential -log|z - a| / (π σ)."""

import csv
import io
import warnings
from contextlib import suppress
from itertools import permutations
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec

CASES = Path(__file__).parent / "cases/contacts"
CONTACTS = np.exp(1j * np.array([0, 0.9, 2.1, 3.3, 4.2, 5.4]))
DISK = ec.Disk(1, electrodes=ec.Electrodes(np.c_[CONTACTS.real, CONTACTS.imag]))
EVERY_ROW = list(permutations(range(1, 7), 4))


def exact(a, b, m, n):
    a, b, m, n = CONTACTS[np.array([a, b, m, n]) - 1]
    return np.log(abs((m - b) * (n - a) / ((m - a) * (n - b)))) / np.pi


def table(rows, change=lambda row, r: r):
    return "a,b,m,n,r\n" + "".join(f"{','.join(map(str, row))},{change(row, exact(*row))}\n" for row in rows)


def read(data, specimen=DISK, **options):
    with warnings.catch_warnings(action="ignore"):
        source = io.BytesIO(data.encode() if isinstance(data, str) else data)
        return ec.read_measurements(source, specimen=specimen, **options)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


POSITIONS = "".join(f"{z.real} {z.imag} 0\n" for z in CONTACTS)
UNIFIED = f"6# electrodes\n# x y z\n{POSITIONS}2\n# a b m n r\n1 2 4 3 0.5\n2 3 6 5 -0.125\n"
VARIANTS = {
    "plain": "a,b,m,n,r\n1,2,4,3,0.5\n2,3,6,5,-0.125\n",
    "milliohms": "A;B;M;N;R (mΩ)\n1;2;4;3;500\n2;3;6;5;−125,0\n",
    "the ohm sign": "a,b,m,n,r [k\u2126]\n1,2,4,3,5e-4\n2,3,6,5,-1.25e-4\n",
    "ohms in words": "a,b,m,n,Resistance/mOhm\n1,2,4,3,500\n2,3,6,5,-125\n",
    "i and u": "a,b,m,n,i (mA),u (µV)\n1,2,4,3,2,1000\n2,3,6,5,-4,500\n",
    "i and v with a row of units": "a,b,m,n,I,V\n,,,,mA,mV\n1,2,4,3,2,1\n2,3,6,5,8,-1\n",
    "an empty r beside i and u": "a,b,m,n,r,i,u\n1,2,4,3,,2,1\n2,3,6,5,,8,-1\n",
    "other names": "C1,C2,P1,P2,r,note\ne1,e2,e4,e3,0.5,first\n2.0,3.0,6.0,5.0,-0.125,\n",
    "a row of dashes": "a,b,m,n,r\n-,-,-,-,-\n1,2,4,3,0.5\n2,3,6,5,-0.125\n",
    "from zero": "a,b,m,n,r\n0,1,3,2,0.5\n1,2,5,4,-0.125\n",
    "not taken": "a,b,m,n,r,std\n1,2,4,3,0.5,\n1,2,5,6,,\n1,3,5,6,NaN,\n2,3,6,5,-0.125,\n",
    "a workbook": workbook([["Run 2"], [*"abmnr"], [1, 2, 4, 3, 0.5], [2, 3, 6, 5, -0.125]]),
    "unified": UNIFIED,
    "unified, on Windows": ("# A remark\n" + UNIFIED + "0\n").replace("\n", "\r\n").encode("utf-16"),
    "unified, with units": UNIFIED.split("# a")[0] + "#a b m n i/mA u/mV\n1 2 4 3 2 1 # good\n2\t3 6 5 8 -1\n",
    "unified, by its factor": UNIFIED.split("# a")[0] + "# a b m n rhoa k\n1 2 4 3 5 10\n2 3 6 5 5 -40\n",
    "unified, as pyGIMLi saves it": f"6\n# x y z\n{POSITIONS}3\n# a b m n err i ip iperr k r rhoa u valid\n"
    "1 2 4 3 0 0 0 0 0 0.5 0 0 1\n1 2 5 6 0 0 0 0 0 9 0 0 0\n2 3 6 5 0 0 0 0 0 -0.125 0 0 1\n0\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_plain_tables_readings(name):
    measured = read(VARIANTS[name])
    assert (measured.loads, measured.probes) == (("e1-e2", "e2-e3"), ("e4-e3", "e6-e5"))
    assert measured.powers == pytest.approx([0.5, -0.125]) and measured.std is None and not measured.warnings


@pytest.mark.parametrize(
    "text",
    [
        "a,b,m,n,r (mohm),std\n1,2,4,3,-500,10\n",
        "a,b,m,n,r,std (%)\n1,2,4,3,-0.5,2\n",
        "a,b,m,n,i (mA),u (mV),std\n1,2,4,3,-4,2,0.04\n",
        "a,b,m,n,i (mA),u (mV),std (µV)\n1,2,4,3,-4,2,40\n",
        "a,b,m,n,i (mA),u (mV),std (ohm)\n1,2,4,3,-4,2,0.01\n",
        f"6\n{POSITIONS}1\n# a b m n r err\n1 2 4 3 -0.5 0.02\n",
        f"6\n{POSITIONS}1\n# a b m n r err/%\n1 2 4 3 -0.5 2\n",
    ],
)
def test_a_deviation_of_two_percent_in_each_form(text):
    measured = read(text)
    assert measured.std / measured.energies == pytest.approx([0.02])


def test_a_unified_file_holds_its_positions_and_may_be_given_widths():
    assert read(UNIFIED, ec.Disk(1)).specimen == DISK
    wide = ec.Disk(1, electrodes=ec.Electrodes(DISK.electrodes.centres, 0.1))
    assert read(UNIFIED, wide).specimen == wide
    with pytest.raises(ec.InputError, match="its own electrodes"):
        read(UNIFIED, ec.Disk(1, electrodes=ec.Electrodes(DISK.electrodes.centres[::-1])))


@pytest.mark.parametrize("labels", [(0, 1, 2, 3, 4, 5), (2, 4, 5, 7, 9, 12)])
def test_readings_use_the_labels_of_the_electrodes_file(labels):
    rows = "".join(f"{label},{z.real},{z.imag}\n" for label, z in zip(labels, CONTACTS, strict=True))
    disk = ec.Disk(1, electrodes=ec.read_electrodes(io.StringIO("electrode,x,y\n" + rows)))
    measured = read(f"a,b,m,n,r\n{','.join(map(str, labels[1:5]))},1\n", disk)
    assert (measured.loads, measured.probes) == (("e2-e3",), ("e4-e5",))
    assert read(measured.to_csv(), disk).loads == ("e2-e3",)


def test_a_zero_that_may_not_be_the_first_electrode_earns_a_warning():
    assert "taken to count from 0" in read("a,b,m,n,r\n0,1,2,3,1\n").warnings[0]


def test_a_meters_offset_cancels_between_reversed_currents():
    measured = read("a,b,m,n,i,u\n1,2,4,3,1,0.51\n1,2,4,3,-1,-0.49\n2,3,6,5,1,0.203\n3,2,6,5,1,-0.197\n")
    assert measured.powers == pytest.approx([0.5, 0.5, 0.2, -0.2]) and not measured.warnings


def test_every_form_of_a_reading_agrees_with_the_others():
    measured = read(table(EVERY_ROW))
    assert measured.powers == pytest.approx([exact(*row) for row in EVERY_ROW]) and not measured.warnings


@pytest.mark.parametrize("again", [(1, 2, 4, 3), (2, 1, 4, 3), (4, 3, 1, 2), (3, 4, 1, 2)])
@pytest.mark.parametrize("factor", [1.1, -1])
def test_readings_that_disagree_are_named(again, factor):
    text = table([(1, 2, 4, 3), (2, 3, 5, 4)]) + table([again], lambda _, r: factor * r)
    with pytest.warns(UserWarning, match="disagree: rows 2 and 5"):
        ec.read_measurements(io.StringIO(text), specimen=DISK)


def test_a_stated_deviation_decides_what_disagrees():
    text = "a,b,m,n,r,std\n1,2,4,3,1,{0}\n4,3,1,2,{1},{0}\n"
    assert not read(text.format(0.1, 1.3)).warnings and read(text.format(0.001, 1.02)).warnings


def test_a_dead_channel_is_named_and_left_out():
    measured = read(table(EVERY_ROW, lambda row, r: 0 if 5 in row[2:] else r))
    assert len(measured.warnings) == 1 and "channel e5 is dead" in measured.warnings[0]
    assert measured.powers == pytest.approx([exact(*row) for row in EVERY_ROW if 5 not in row[2:]])


def test_a_faulty_channel_is_named_by_its_reciprocals():
    (warning,) = read(table(EVERY_ROW, lambda row, r: 1.5 * r if 5 in row[2:] else r)).warnings
    assert "Electrode 5 is in every one" in warning


def test_a_driven_voltage_is_left_out_on_request():
    assert read("a,b,m,n,r\n1,2,1,3,90\n1,2,4,3,0.5\n", ignore_contact=True).probes == ("e4-e3",)


def test_r_that_is_not_u_over_i_is_refused():
    with pytest.raises(ec.InputError, match="row 3: r is not u/i"):
        read("a,b,m,n,r,i,u\n1,2,4,3,0.5,2,1\n2,3,6,5,500,2,1\n")
    assert not read("a,b,m,n,r,i,u\n1,2,4,3,0.473,2,0.94612\n2,3,6,5,0.001,2,0.00271\n").warnings


@pytest.mark.parametrize(
    "data, message",
    [
        ("a,b,m,n,r\n1,2,4,3,0.5\n1,2,2,3,9\n", "row 3.*contact 2, which carries current.*--contact ignore"),
        ("a,b,m,n,r\n1,2,3,7,1\n", "up to 7 from 1, but there are 6"),
        ("a,b,m,n,r\n0,2,3,6,1\n", "up to 6 and from 0"),
        ("a,b,m,n,r\n1,1,3,4,1\n", "row 2.*different"),
        ("a,b,m,n,r\n1,2.5,3,4,1\n", "row 2.*column b"),
        ("a,b,m,n,r\n1,,3,4,1\n", "row 2.*column b"),
        ("a,b,m,n,r\n1,2,3,4,\n", "no readings yet"),
        ("a,b,m,n,u\n1,2,3,4,1\n", "needs a column r"),
        ("a,b,m,n,r\n1,2,3,4,0\n", "Every reading is 0"),
        ("a,b,m,n,i,u\n1,2,3,4,0,1\n", "row 2.*current is 0"),
        ("a,b,m,n,r\n1,2,3,4,(0.5-0.01j)\n", "real part"),
        ("a,b,m,n,r\n1,2,3,4,OVER\n", "row 2.*not a number"),
        ("A,B,M,N,R (MOHM)\n1,2,3,4,1\n", "milli or mega"),
        ("a,b,m,n,r (ohm m)\n1,2,3,4,1\n", "unit"),
        ("a,b,m,n,r,std (V)\n1,2,3,4,1,1\n", "unit"),
        ("a (m),b (m),m (m),n (m),r\n1,2,3,4,1\n", "unit"),
        ("a,b,m,n,r\n" + "1,2,3,4,1\n" * 20_001, "20,001 readings; the limit is 20,000"),
        (UNIFIED.replace("6#", "7#"), "counts 7 electrodes, but 6"),
        (UNIFIED.replace("6#", "5#"), "row 8.*number of data"),
        (UNIFIED.replace("2\n# a", "3\n# a"), "counts 3 data, but 2"),
        (UNIFIED.replace("2\n# a", "1\n# a"), "row 12.*more data"),
        (UNIFIED.replace("# a b m n r\n", ""), "name the columns"),
        (UNIFIED.replace("4 3 0.5", "4 0.5"), "row 11.*too few"),
        (UNIFIED.replace("1 2 4 3", "1 0 4 3"), "row 11.*infinity"),
        (UNIFIED.replace("n r", "n rhoa"), "no values of r"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_unusable_readings_are_refused_with_their_row_and_cause(data, message):
    with pytest.raises(ec.InputError, match=message):
        read(data)


def test_readings_need_their_electrodes():
    with pytest.raises(ec.InputError, match="--electrodes"):
        read(VARIANTS["plain"], None)


@given(
    st.lists(st.tuples(st.sampled_from(EVERY_ROW), st.sampled_from([-2.5, -1, 0.2, 1, 40])), min_size=1, max_size=8),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([("A", 1), ("mA", 1e-3), ("nA", 1e-9)]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.permutations(range(6)),
)
def test_random_readings_in_any_order_and_units_keep_their_values(readings, delimiter, unit, encoding, order):
    rows = [["a", "b", "m", "n", f"I ({unit[0]})", "U (µV)"]]
    rows += [[*row, current, f"{1e6 * exact(*row) * current * unit[1]:.15e}"] for row, current in readings]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows([row[k] for k in order] for row in rows)
    measured = read(out.getvalue().encode(encoding))
    assert measured.powers == pytest.approx([exact(*row) for row, _ in readings], rel=1e-12)
    assert not measured.warnings


@given(
    st.sampled_from([VARIANTS["i and u"], UNIFIED, VARIANTS["unified, as pyGIMLi saves it"]]),
    st.floats(0, 1),
    st.integers(0, 6),
    st.text(',; "\n.#-e019', max_size=5),
)
def test_damaged_readings_never_crash(text, place, cut, junk):
    at = int(place * len(text))
    with suppress(ec.InputError):
        assert np.isfinite(read(text[:at] + junk + text[at + cut :]).powers).all()


def sweep(flows, volts, more=""):
    return f"a,b,m,n,i,u{more and ',std'}\n" + "".join(
        f"1,2,4,3,{i},{u}{more and ',' + more}\n" for i, u in zip(flows, volts, strict=True)
    )


@given(st.lists(st.integers(-8, 8), min_size=1, max_size=6), st.floats(-5, 5), st.sampled_from(["", "0.01", "1%"]))
def test_readings_at_several_currents_give_their_slope_whatever_the_offset(flows, offset, std):
    flows = np.array([*flows, 0, 9])
    measured = read(sweep(flows, 0.5 * flows + offset, std))
    assert measured.powers == pytest.approx(np.full(len(flows), 0.5)) and not measured.warnings


def test_a_sweep_is_weighted_by_its_variances_and_has_the_std_of_its_slope():
    """numpy's polyfit is the reference. Three rows that count as one slope have √3 times its std."""
    flows, volts, std = np.array([0, 1, 2]), np.array([0.1, 1.3, 2.2]), np.array([0.1, 0.2, 0.4])
    rows = "".join(f"1,2,4,3,{i},{u},{s}\n" for i, u, s in zip(flows, volts, std, strict=True))
    (slope, _), covariance = np.polyfit(flows, volts, 1, w=1 / std, cov="unscaled")
    measured = read("a,b,m,n,i,u,std\n" + rows)
    assert measured.powers == pytest.approx([slope] * 3)
    assert 2 * measured.std == pytest.approx([np.sqrt(3 * covariance[0, 0])] * 3)


def test_repeats_agree_about_their_mean_weighted_by_the_variances():
    """That mean is 1.0008, 0.8 and 2.8 std away. With weights 1/std it would be 9 std from the first."""
    assert not read("a,b,m,n,r,std\n1,2,4,3,1,0.001\n" + "1,2,4,3,1.28,0.1\n" * 3).warnings


@pytest.mark.parametrize("header", ["a,b,m,n,r,i,u\n", f"6\n{POSITIONS}2\n# a b m n r i u\n"])
def test_resistances_beside_their_currents_give_a_slope_too(header):
    rows = "1 2 4 3 0.6 1 0.6\n1 2 4 3 0.55 2 1.1\n"
    assert read(header + (rows if "#" in header else rows.replace(" ", ","))).powers == pytest.approx([0.5, 0.5])


def test_a_current_that_only_drifts_is_no_sweep():
    assert read(sweep([1, 1.001], [0.5, 0.499])).powers == pytest.approx([0.5, 0.499 / 1.001])


def test_voltages_written_without_their_signs_are_noticed():
    text = sweep([1, -1], [0.5, 0.499]) + "2,3,6,5,1,0.2\n"
    with pytest.raises(ec.InputError, match="rows 2 and 3, the voltage hardly follows the current"):
        read(text)


def test_a_steady_noise_on_small_readings_is_no_disagreement():
    rng = np.random.default_rng(0)
    assert not read(table(EVERY_ROW, lambda _, r: r + 0.03 * rng.normal())).warnings


@pytest.mark.parametrize("code", [9.9e37, -9.91e37, 1e38])
def test_an_overload_value_is_named_and_left_out(code):
    measured = read(table(EVERY_ROW[:9], lambda row, r: code if row == EVERY_ROW[2] else r))
    assert len(measured) == 8 and "row 4: an overload value" in measured.warnings[0]
    with pytest.raises(ec.InputError, match="nothing but overload"):
        read(table(EVERY_ROW[:2], lambda *_: code))
    with pytest.raises(ec.InputError, match="row 3.*overload"):
        read(f"load,power\nnx,1\nny,{abs(code)}\n", None)


@pytest.mark.parametrize("low, high, noise", [(-0.4, 0.4, 0), (-0.4096137, 0.3999847, 1e-3), (-9, 0.4, 1e-3)])
def test_clipped_readings_are_named_and_left_out(low, high, noise):
    rng = np.random.default_rng(0)
    measured = read(table(EVERY_ROW, lambda _, r: np.clip(r * (1 + noise * rng.normal()), low, high)))
    assert len(measured.warnings) == 1 and "look clipped at 0.4" in measured.warnings[0]
    assert measured.powers == pytest.approx([r for r in (exact(*row) for row in EVERY_ROW) if low < r < high], 5e-3)


def test_a_channel_stuck_at_its_offset_is_dead_but_a_small_reading_repeated_is_not():
    assert "channel e5 is dead" in read(table(EVERY_ROW, lambda row, r: 0.013 if 5 in row[2:] else r)).warnings[0]
    assert not read("a,b,m,n,r\n" + "1,2,4,3,1e-6\n" * 3 + "2,3,1,4,16\n" * 4).warnings


@pytest.mark.parametrize(
    "above, row",
    [
        ("A title\n# A remark\na,b,m,n,r\n", "1,2,4,3,0.5\n"),
        ("4\n0 0\n1 0\n1 1\n0 1\n20000\n# a b m n r\n", "1 2 4 3 0.5\n"),
    ],
    ids=["table", "unified"],
)
def test_as_many_readings_as_the_limit_are_read(above, row):
    corners = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)]))
    measured = read(above + row * 20_000, corners)
    assert len(measured.energies) == 20_000
