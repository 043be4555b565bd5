"""Random problems whose answers are known in closed form, or by series and quadrature. No finite element is used."""

from dataclasses import dataclass
from itertools import combinations, product

import inclusions
import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ellipk

import effcoef as ec

EXTREME = 1e4
"""The largest contrast and anisotropy."""
LONGEST = 1e3
"""The largest aspect of a box."""


@dataclass
class Exact:
    """A problem and its powers. With a `symmetry`, they determine the material, and it is the fit that is judged.

    Without `loads`, the material is a cell, and `powers` its homogenized tensor.
    """

    material: object
    specimen: object
    loads: list | None
    powers: list
    probes: list | None = None
    symmetry: str | None = None


def spread(random, most, size=None):
    """From 1 to `most`, evenly in the logarithm."""
    return most ** random.random(size)


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def tensor(random, dimension=2, most=EXTREME):
    axes = turn(random.uniform(0, np.pi)) if dimension == 2 else Rotation.random(None, random).as_matrix()
    values = np.r_[1, spread(random, most, dimension - 1)]
    return 10 ** random.uniform(-3, 3) * (axes * values) @ axes.T


def box_sides(random, dimension):
    return random.permutation(np.r_[1, spread(random, LONGEST, dimension - 1)]) * 10 ** random.uniform(-3, 1)


def corners(sides):
    return np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * sides


def star(random):
    count = random.integers(4, 10)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.6, count)) / count
    return random.uniform(0.3, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)] + random.normal(size=2)


def gauss(pieces):
    """A composite rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    return ((np.arange(pieces)[:, None] + (nodes + 1) / 2) / pieces).ravel(), np.tile(weights, pieces) / (2 * pieces)


def boundary_rule(specimen):
    """Points (d, n), normals and weights. A polygon's corners must run anticlockwise."""
    t, w = gauss(400 if specimen.dimension == 2 else 12)
    if isinstance(specimen, ec.Disk):
        n = np.array([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
        return specimen.radius * n, n, 2 * np.pi * specimen.radius * w
    parts = []
    if specimen.dimension == 2:
        loop = corners(specimen.sides) if isinstance(specimen, ec.Box) else np.array(specimen.vertices)
        for start, side in zip(loop, np.roll(loop, -1, axis=0) - loop, strict=True):
            length = np.linalg.norm(side)
            normal = np.array([side[1], -side[0]]) / length
            parts.append((start[:, None] + np.outer(side, t), np.outer(normal, t**0), length * w))
    else:
        sides = np.array(specimen.sides)
        for axis, end in product(range(3), (0, 1)):
            x = sides[:, None] * np.insert(np.reshape(np.meshgrid(t, t), (2, -1)), axis, end, axis=0)
            normal = np.outer(np.eye(3)[axis] * (2 * end - 1), np.ones(x.shape[1]))
            parts.append((x, normal, np.outer(w, w).ravel() * sides.prod() / sides[axis]))
    return [np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)]


def cosine_power(sides, layers, waves):
    """The power of a product of cosines on the top face of a box of equal layers, listed from the bottom.

    Each layer is a diagonal of conductivities. The field separates, and the admittance -flux/potential passes through
    a layer as through a transmission line.
    """
    numbers = np.pi * np.asarray(waves) / sides[:-1]
    admittance = 0
    for layer in layers:
        decay = np.sqrt(layer[:-1] @ numbers**2 / layer[-1])
        own = layer[-1] * decay
        damping = np.tanh(decay * sides[-1] / len(layers))
        admittance = own * (admittance + own * damping) / (own + admittance * damping)
    return sides[:-1].prod() / 2 ** np.count_nonzero(waves) / admittance


def cosine_load(sides, waves):
    factors = [f"cos({k * np.pi / side:.17g}*{x})" for k, side, x in zip(waves, sides, "xy", strict=False) if k]
    normal = "nz" if len(sides) == 3 else "ny"
    return "*".join(factors) + f"*({normal}+abs({normal}))/2"


def some_waves(random, dimension):
    return [random.integers(1, 6)] if dimension == 2 else random.permutation([1, random.integers(0, 2)])


def separable_box(random):
    """A cosine on one face of a box, with a diagonal tensor."""
    dimension = random.choice([2, 3])
    sides = box_sides(random, dimension)
    diagonal = random.permutation(np.r_[1, spread(random, EXTREME, dimension - 1)])
    waves = some_waves(random, dimension)
    return Exact(
        np.diag(diagonal), ec.Box(*sides), [cosine_load(sides, waves)], [cosine_power(sides, [diagonal], waves)]
    )


def separable_turned(random):
    """The same in the plane, turned by any angle, as a polygon or as a mesh of two triangles."""
    sides = box_sides(random, 2)
    diagonal = random.permutation([1, spread(random, EXTREME)])
    axes = turn(random.uniform(0, 2 * np.pi))
    waves = some_waves(random, 2)
    points = corners(sides) @ axes.T
    specimen = ec.Polygon(points) if random.random() < 0.6 else ec.Meshed(points, [(0, 1, 2), (0, 2, 3)])

    def load(x, n):
        return np.cos(waves[0] * np.pi * (axes[:, 0] @ x) / sides[0]) * (axes[:, 1] @ n > 0.5)

    return Exact((axes * diagonal) @ axes.T, specimen, [load], [cosine_power(sides, [diagonal], waves)])


def separable_laminate(random):
    """The same, on an image of layers: a rectangle, the same as a polygon, or a box."""
    dimension = random.choice([2, 2, 2, 3])
    sides = box_sides(random, dimension)
    shape = random.permutation(np.r_[np.ones(dimension - 1), spread(random, 100) if random.random() < 0.5 else 1])
    phases = [shape, shape * spread(random, EXTREME / shape.max())]
    labels = random.integers(0, 2, random.integers(2, 40 if dimension == 2 else 8))
    image = labels[::-1, None] if dimension == 2 else labels[:, None, None]
    material = ec.Pixels(image, dict(enumerate(map(np.diag, phases))))
    specimen = ec.Polygon(corners(sides)) if dimension == 2 and random.random() < 0.4 else ec.Box(*sides)
    waves = some_waves(random, dimension)
    power = cosine_power(sides, [phases[label] for label in labels], waves)
    return Exact(material, specimen, [cosine_load(sides, waves)], [power])


def area_left_of(specimen, x):
    if isinstance(specimen, ec.Disk):
        s = np.clip(x / specimen.radius, -1, 1)
        return specimen.radius**2 * (np.arccos(-s) + s * np.sqrt(1 - s**2))
    # Green's theorem, ∮ min(X, x) dY, with each side split where it crosses X = x.
    loop = np.array(specimen.vertices)
    area = 0
    for start, side in zip(loop, np.roll(loop, -1, axis=0) - loop, strict=True):
        shares = np.array([0, np.clip((x - start[0]) / side[0], 0, 1), 1])
        area += side[1] * np.trapezoid(np.minimum(start[0] + shares * side[0], x), shares)
    return area


def laminate(random):
    """Layers across x on a disk or a polygon. The flux nx stays uniform, and so does the gradient under a(x) ny."""
    specimen = ec.Disk(spread(random, 10)) if random.random() < 0.5 else ec.Polygon(star(random))
    values = random.choice([1, spread(random, EXTREME)], random.integers(2, 30))
    borders = np.linspace(*specimen.bounds[:, 0], len(values) + 1)
    areas = np.diff([area_left_of(specimen, x) for x in borders])

    def along(x, n):
        return values[np.searchsorted(borders[1:-1], x[0])] * n[1]

    return Exact(ec.Pixels(values[None]), specimen, ["nx", along], [areas @ (1 / values), areas @ values])


def layers_in_series(random):
    """Layers across a rod or a box, as an image, a repeated image or a function; or between two full electrodes."""
    dimension = random.integers(1, 4)
    sides = box_sides(random, dimension)
    values = spread(random, EXTREME, random.integers(2, 12))
    borders = np.linspace(0, sides[0], len(values) + 1)
    material = ec.Pixels(values.reshape(*[1] * (dimension - 1), -1))
    form = random.integers(3)
    if form == 1:
        material = ec.Periodic(material, sides[0] / random.integers(1, 5))
    elif form == 2:
        borders[1:-1] += random.uniform(-0.3, 0.3, len(values) - 1) * borders[1]

        def material(x):
            return values[np.searchsorted(borders[1:-1], x[0])]

    resistance = np.diff(borders) @ (1 / values)
    if dimension != 2 or random.random() < 0.4:
        return Exact(material, ec.Box(*sides), ["nx"], [resistance * sides[1:].prod()])
    contact = random.choice([0, resistance])
    ends = ec.Electrodes([(0, sides[1] / 2), (sides[0], sides[1] / 2)], sides[1], contact=contact)
    return Exact(material, ec.Box(*sides, electrodes=ends), ["e1-e2"], [(resistance + 2 * contact) / sides[1]])


def smooth_or_inclusion(random):
    """A rod of up to 1e5 smooth periods; or a round inclusion at the centre of a disk, under cos kθ."""
    contrast = spread(random, EXTREME)
    if random.random() < 0.5:
        depth = (contrast - 1) / (contrast + 1)
        material = ec.Periodic(lambda y: 1 + depth * np.cos(2 * np.pi * y[0]), 1 / round(spread(random, 1e5)))
        return Exact(material, ec.Box(1), ["nx"], [1 / np.sqrt(1 - depth**2)])
    inner = contrast ** random.choice([-1, 1])
    radius = random.uniform(0.2, 0.9)
    k = random.integers(1, 4)
    echo = (1 - inner) / (1 + inner) * radius ** (2 * k)

    def material(x):
        return np.where(np.hypot(*x) < radius, inner, 1.0)

    return Exact(material, ec.Disk(1), [f"cos({k}*theta)"], [np.pi / k * (1 + echo) / (1 - echo)])


def some_layers(random):
    """A normal, a share, a conductivity and a shift."""
    normal = random.integers(1, 3, 2) * [1, random.choice([-1, 1])]
    return normal, random.uniform(0.05, 0.95), spread(random, EXTREME) ** random.choice([-1, 1]), random.random()


def sharp_periods(random):
    """Up to 60 periods of coated discs that a uniform flux does not see, or of oblique layers that it crosses."""
    periods = spread(random, 60) * random.uniform(0.5, 1, 2)
    eps = 10 ** random.uniform(-3, 1)
    if random.random() < 0.5:
        normal, *rest = some_layers(random)
        power = inclusions.resistance_of_layers(normal, *rest, periods) * eps**2 * (normal @ normal)
        material = ec.Periodic(inclusions.layers(normal, *rest), eps)
        return Exact(material, ec.Box(*periods * eps), ["{}*nx + {}*ny".format(*normal)], [power])
    sides = np.ceil(periods) * eps
    radius = random.uniform(0.05, 0.49)
    core = spread(random, EXTREME) ** random.choice([-1, 1])
    centre = random.uniform(radius, 1 - radius, 2)
    cell, matrix = inclusions.neutral_disc(radius * random.uniform(0.3, 0.95), radius, core, 1, centre)
    return Exact(ec.Periodic(cell, eps), ec.Box(*sides), ["nx", "ny"], [sides.prod() / matrix] * 2)


def neutral_inclusions(random):
    """Coated discs that a uniform flux does not see: up to 30 scattered over a disk, a polygon or a box between two
    electrodes, or up to 24 periods of one on an L."""
    core = spread(random, EXTREME) ** random.choice([-1, 1])
    share = random.uniform(0.3, 0.95)
    form = random.integers(4)
    if form == 0:
        radius = random.uniform(0.05, 0.49)
        cell, matrix = inclusions.neutral_disc(share * radius, radius, core, 1, random.uniform(radius, 1 - radius, 2))
        specimen = ec.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
        return Exact(ec.Periodic(cell, 1 / round(spread(random, 12))), specimen, ["nx", "ny"], [3 / matrix] * 2)

    specimen = [ec.Disk(spread(random, 10)), ec.Polygon(star(random)), ec.Box(*spread(random, 3, 2))][form - 1]
    x, n, w = boundary_rule(specimen)
    count = round(spread(random, 30))
    centres, radii = np.zeros((0, 2)), np.zeros(0)
    while len(radii) < count:
        centre = random.uniform(*specimen.bounds)
        z = x[0] + 1j * x[1] - complex(*centre)
        room = min([abs(z).min(), *(np.hypot(*(centres - centre).T) - radii)])
        is_inside = abs(np.angle(np.roll(z, 1) / z).sum()) > np.pi
        if is_inside and room > 0.02 * specimen.extent.min():
            centres = np.vstack([centres, centre])
            radii = np.r_[radii, min(room * random.uniform(0.5, 0.98), 0.15 * specimen.extent.min())]
    _, matrix = inclusions.neutral_disc(share, 1, core, 1)

    def material(x):
        distance = (np.hypot(*(x[:, None] - centres.T[..., None])) / radii[:, None]).min(axis=0)
        return np.select([distance < share, distance < 1], [core, 1.0], matrix)

    if form < 3:
        return Exact(material, specimen, ["nx", "ny"], [w @ (x[0] * n[0]) / matrix] * 2)
    length, width = specimen.sides
    plates = ec.Electrodes([(0, width / 2), (length, width / 2)], width)
    return Exact(material, ec.Box(length, width, electrodes=plates), ["e1-e2"], [length / width / matrix])


def sharp_cell(random):
    """The tensor of discs, of oblique layers or of four squares, shifted to anywhere in the cell."""
    centre = random.random(2)
    form = random.integers(3)
    if form == 0:
        radius = random.uniform(0.02, 0.35)
        inside = spread(random, EXTREME) ** random.choice([-1, 1])
        cell = inclusions.disc(radius, inside, centre)
        exact = inclusions.rayleigh(radius, inside) * np.eye(2)
    elif form == 1:
        *shape, shift = some_layers(random)
        cell = inclusions.layers(*shape, shift)
        exact = inclusions.laminate_tensor(*shape)
    else:
        a, b, c, d = spread(random, 100, 4)
        exact = inclusions.four_squares(a, b, c, d)

        def cell(y):
            right, upper = (y - centre[:, None]) % 1 > 0.5
            return np.where(upper, np.where(right, c, d), np.where(right, b, a))

    return Exact(cell, ec.Box(1, 1), None, exact)


def harmonic_load(random, matrix, specimen):
    """The flux of u = Re exp(c·x + iφ) with c·Ac = 0, which solves the equation, and its power."""
    x, n, w = boundary_rule(specimen)
    centre = specimen.bounds.mean(axis=0)[:, None]
    plane = np.linalg.qr(random.normal(size=(len(x), 2)))[0]
    c = np.linalg.solve(np.linalg.cholesky(matrix).T, plane @ [1, 1j])
    c *= random.uniform(0.5, 6 if len(x) == 2 else 2) / abs(c @ (x - centre)).max()
    phase = random.uniform(0, 2 * np.pi)

    def load(x, n):
        return (np.exp(c @ (x - centre) + 1j * phase) * (c @ matrix @ n)).real

    return load, w @ (load(x, n) * np.exp(c @ (x - centre) + 1j * phase).real)


def harmonic(random):
    """A tensor at any angle, on a box, a disk or a polygon, under the flux of a known field."""
    shapes = [ec.Box(*box_sides(random, 2)), ec.Box(*box_sides(random, 3)), ec.Disk(2), ec.Polygon(star(random))]
    specimen = shapes[random.integers(4)]
    matrix = tensor(random, specimen.dimension)
    load, power = harmonic_load(random, matrix, specimen)
    return Exact(matrix, specimen, [load], [power])


def disk_powers(matrix, cosines, sines):
    """The power matrix of currents per radian Σ aₖ cos kθ + bₖ sin kθ on a disk, for rows of aₖ and bₖ from k = 1.

    A^(-1/2) maps the disk to an isotropic ellipse, on which the field separates in elliptic coordinates.
    """
    values, vectors = np.linalg.eigh(matrix)
    k = np.arange(1, cosines.shape[1] + 1)
    turned = (cosines + 1j * sines) * np.exp(-1j * k * np.arctan2(vectors[1, 0], vectors[0, 0]))
    damping = np.tanh(k * np.arctanh(min(np.sqrt(values[0] / values[1]), 1 - 1e-15)))
    scale = np.pi / (k * np.sqrt(values.prod()))
    return (turned.real * scale / damping) @ turned.real.T + (turned.imag * scale * damping) @ turned.imag.T


def waves_on_disk(matrix, numbers, phases):
    loads = [f"cos({k}*theta-{phase:.17g})" for k, phase in zip(numbers, phases, strict=True)]
    modes = np.eye(max(numbers))[np.array(numbers) - 1]
    powers = np.diag(disk_powers(matrix, modes * np.cos(phases)[:, None], modes * np.sin(phases)[:, None]))
    return Exact(matrix, ec.Disk(1), loads, powers)


def disk(random):
    """A tensor at any angle on a disk, under cos(kθ - φ)."""
    return waves_on_disk(tensor(random), random.integers(1, 12, 2), random.uniform(0, 6, 2))


def contacts_on_disk(random, matrix, count, width):
    """Neighbours' readings among point contacts; or with a width in radians, the powers of neighbouring heaters."""
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.5, count)) / count
    k = np.arange(1, 200_001)
    # A Gaussian of 5e-5 radians stands for a point, so that the series converges.
    profile = np.sinc(k * width / (2 * np.pi)) if width else np.exp(-((2.5e-5 * k) ** 2) / 2)
    waves = np.exp(1j * np.outer(angles, k)) * profile / np.pi
    patterns = waves - np.roll(waves, -1, axis=0)
    powers = disk_powers(matrix, patterns.real, patterns.imag)
    electrodes = ec.Electrodes(np.c_[np.cos(angles), np.sin(angles)], width, kind="patch")
    specimen = ec.Disk(1, electrodes=electrodes)
    names = [f"e{j + 1}-e{(j + 1) % count + 1}" for j in range(count)]
    if width:
        return Exact(matrix, specimen, names, np.diag(powers))
    drive, read = np.transpose([pair for pair in combinations(range(count), 2) if 1 < pair[1] - pair[0] < count - 1])
    return Exact(matrix, specimen, [names[j] for j in drive], powers[drive, read], [names[j] for j in read])


def plane_electrodes(random):
    """Points or heaters on an anisotropic disk; or two metal arcs on an isotropic one, by conformal mapping."""
    form = random.integers(3)
    if form < 2:
        width = random.uniform(0.02, 0.3) if form else None
        return contacts_on_disk(random, tensor(random), random.integers(5, 9), width)
    widths = 1 / spread(random, 100, 2)
    apart = random.uniform(1.05, np.pi)
    a, b, c, d = np.exp(1j * np.array([-widths[0] / 2, widths[0] / 2, apart - widths[1] / 2, apart + widths[1] / 2]))
    ratio = abs((a - b) * (c - d) / ((a - c) * (b - d)))
    electrodes = ec.Electrodes([(1, 0), (np.cos(apart), np.sin(apart))], widths)
    return Exact(1.0, ec.Disk(1, electrodes=electrodes), ["e1-e2"], [ellipk(1 - ratio) / ellipk(ratio)])


def points_on_block(random):
    """Two contacts driven on a block's bottom face and two read on its top, by a double cosine series."""
    diagonal = random.permutation(np.r_[1, spread(random, EXTREME, 2)])
    sides = np.sqrt(diagonal) * [*random.uniform(1.5, 4, 2), 1]
    spots = np.c_[random.uniform(0, 0.3, 4) + [0, 0.7, 0, 0.7], random.choice([0, 0.3, 0.5, 1], 4)]
    m, n = np.indices((60, 60)).reshape(2, -1)[:, 1:]
    modes = np.cos(np.pi * np.outer(spots[:, 0], m)) * np.cos(np.pi * np.outer(spots[:, 1], n))
    decay = np.pi * np.sqrt((diagonal[0] * (m / sides[0]) ** 2 + diagonal[1] * (n / sides[1]) ** 2) / diagonal[2])
    norms = sides[0] * sides[1] / (2.0 ** np.count_nonzero([m, n], axis=0))
    reading = (
        (modes[0] - modes[1]) * (modes[2] - modes[3]) @ (1 / (norms * diagonal[2] * decay * np.sinh(decay * sides[2])))
    )
    specimen = ec.Box(*sides, electrodes=ec.Electrodes(np.c_[spots, [0, 0, 1, 1]] * sides))
    return Exact(np.diag(diagonal), specimen, ["e1-e2"], [reading], ["e3-e4"])


def fit_on_disk(random):
    """A full tensor of anisotropy up to 1,000, from waves or from point contacts."""
    matrix = tensor(random, most=1e3)
    if random.random() < 0.5:
        problem = waves_on_disk(matrix, [1, 1, 2, 2, 3, 3, 5], random.uniform(0, 6, 7))
    else:
        problem = contacts_on_disk(random, matrix, 7, None)
    problem.symmetry = "full"
    return problem


def fit_on_polygon(random):
    """The same, from the fluxes of six known fields."""
    matrix = tensor(random, most=1e3)
    specimen = ec.Polygon(star(random))
    loads, powers = zip(*(harmonic_load(random, matrix, specimen) for _ in range(6)), strict=True)
    return Exact(matrix, specimen, list(loads), list(powers), symmetry="full")


def fit_on_box(random):
    """A diagonal tensor from uniform fluxes along all axes but x, and a cosine along x on the top face."""
    dimension = random.choice([2, 2, 3])
    sides = box_sides(random, dimension)
    diagonal = random.permutation(np.r_[1, spread(random, 1e3, dimension - 1)])
    waves = [1, 0][: dimension - 1]
    loads = [cosine_load(sides, waves), *["ny", "nz"][: dimension - 1]]
    powers = [cosine_power(sides, [diagonal], waves), *(sides.prod() / diagonal[1:])]
    return Exact(np.diag(diagonal), ec.Box(*sides), loads, powers, symmetry="diagonal")


FAMILIES = [
    separable_box,
    separable_turned,
    separable_laminate,
    laminate,
    layers_in_series,
    smooth_or_inclusion,
    harmonic,
    disk,
    plane_electrodes,
    points_on_block,
    fit_on_disk,
    fit_on_polygon,
    fit_on_box,
    sharp_periods,
    sharp_cell,
    neutral_inclusions,
]


def draw(number, family=None):
    """Problem number `number`, and its family. Unless one is named, the families take turns."""
    family = family or FAMILIES[number % len(FAMILIES)]
    return family, family(np.random.default_rng(number))
