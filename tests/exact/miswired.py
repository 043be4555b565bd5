"""Tables of a uniform specimen, as an instrument with one fault of wiring would write them."""

from functools import cache

import numpy as np

import effcoef as ec

ANGLES = 2 * np.pi * np.arange(12) / 12
ROUND_A_PLATE = [(0.3, 0), (1, 0), (1.6, 0), (2, 0.3), (2, 0.7), (1.7, 1), (1.1, 1), (0.4, 1), (0, 0.75), (0, 0.3)]
SETUPS = {
    "disk": (ec.Disk(1, electrodes=ec.Electrodes(np.c_[np.cos(ANGLES), np.sin(ANGLES)], 0.2)), [[3, 0.5], [0.5, 2]]),
    "plate": (ec.Box(2, 1, electrodes=ec.Electrodes(ROUND_A_PLATE, 0.15)), [[0.04, -0.01], [-0.01, 0.02]]),
}


@cache
def transfer(setup):
    """The potentials (rows) for a unit current into each electrode (columns), against their mean."""
    specimen, tensor = SETUPS[setup]
    count = len(specimen.electrodes)
    powers = -2 * ec.measure(tensor, [f"e{k}-e{count}" for k in range(1, count)], specimen=specimen).cross
    centring = np.eye(count) - 1 / count
    return centring @ np.pad(powers, (0, 1)) @ centring


def exchanged(columns, first, second):
    order = np.arange(columns.shape[1])
    order[[first - 1, second - 1]] = second - 1, first - 1
    return columns[:, order]


def potentials(setup, currents, fault):
    """What each channel (columns) reads under each pattern of currents (rows). Electrode 3 is the faulty one."""
    kind, *numbers = fault
    volts = currents @ transfer(setup)
    if kind == "voltage leads":
        return exchanged(volts, *numbers)
    if kind == "current leads":
        return exchanged(currents, *numbers) @ transfer(setup)
    if kind == "both leads":
        return exchanged(exchanged(currents, *numbers) @ transfer(setup), *numbers)
    if kind == "gain":
        volts[:, 2] *= numbers[0]
    if kind == "clipped":
        limit = float(f"{np.quantile(abs(volts[:, 2]), numbers[0]):.2g}")
        volts[:, 2] = volts[:, 2].clip(-limit, limit)
    if kind == "contact":
        volts[:, 2] += numbers[0] * transfer(setup)[2, 2] * currents[:, 2]
    return volts


def csv(header, rows):
    return "\n".join([",".join(header), *(",".join(f"{value:.9g}" for value in row) for row in rows)])


def tables(setup, form, fault, noise=0.0, seed=0):
    """The texts of the files, for a current between each two neighbours.

    The forms are "potentials", "differences" between neighbours, and four-terminal "readings" with their reciprocals or
    "one-way" without. The noise is a share of each value, and does not move one that is at a limit.
    """
    count = len(SETUPS[setup][0].electrodes)
    neighbours = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    values = potentials(setup, neighbours, fault)
    scatter = 1 + noise * np.random.default_rng(seed).normal(size=values.shape)
    names = [f"e{k + 1}" for k in range(count)]
    channels = names
    if form == "potentials" and fault[0] == "clipped":
        scatter[abs(values[:, 2]) == abs(values[:, 2]).max(), 2] = 1
    if form != "potentials":
        values = values @ neighbours.T
        channels = [f"e{k + 1}-e{(k + 1) % count + 1}" for k in range(count)]
    values = values * scatter
    if fault[0] == "value":
        values[1, 6] *= fault[1]
    if fault[0] == "pair gain":
        values[:, 6] *= fault[1]
    if fault[0] == "pair clipped":
        limit = float(f"{np.quantile(abs(values[:, 6]), fault[1]):.2g}")
        values[:, 6] = values[:, 6].clip(-limit, limit)
    if form in ("potentials", "differences"):
        return {"currents": csv(names, neighbours), "voltages": csv(channels, values)}
    rows = [(a, (a + 1) % count, m, (m + 1) % count) for a in range(count) for m in range(count)]
    rows = [row for row in rows if len(set(row)) == 4 and (form == "readings" or row[0] < row[2])]
    return {"readings": csv("abmnr", [[*np.add(row, 1), values[row[0], row[2]]] for row in rows])}
