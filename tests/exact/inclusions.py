"""Sharp periodic cells whose answers are known in closed form. Each cell is a function of points of the unit cell."""

import numpy as np


def from_centre(y, centre):
    """The distance to the nearest of a centre's periodic images."""
    return np.hypot(*((y - np.reshape(centre, (2, 1)) + 0.5) % 1 - 0.5))


def disc(radius, inside, centre=(0.5, 0.5)):
    return lambda y: np.where(from_centre(y, centre) < radius, inside, 1.0)


def rayleigh(radius, inside):
    """The conductivity of discs in a square array, in a matrix of 1 (Rayleigh, 1892). It holds up to an area of 0.4."""
    area = np.pi * radius**2
    beta = (inside - 1) / (inside + 1)
    return 1 + 2 * area / (1 / beta - area - 0.305827 * beta * area**4)


def neutral_disc(core_radius, radius, core, coat, centre=(0.5, 0.5)):
    """A coated disc, and the matrix in which it leaves a uniform field undisturbed (Hashin and Shtrikman, 1962)."""
    share = (core_radius / radius) ** 2 * (core - coat) / (core + coat)
    matrix = coat * (1 + share) / (1 - share)

    def cell(y):
        distance = from_centre(y, centre)
        return np.select([distance < core_radius, distance < radius], [core, coat], matrix)

    return cell, matrix


def layers(normal, share, inside, shift=0.0):
    """Layers across a normal of whole numbers. `share` of them conducts `inside`, and the rest 1."""
    return lambda y: np.where((np.dot(normal, y) + shift) % 1 < share, inside, 1.0)


def laminate_tensor(normal, share, inside):
    """The harmonic mean across the layers, and the arithmetic mean along them."""
    across = np.outer(normal, normal) / np.dot(normal, normal)
    return across / (share / inside + 1 - share) + (np.eye(2) - across) * (share * inside + 1 - share)


def resistance_of_layers(normal, share, inside, shift, sides):
    """∫ 1/a over a box whose sides are given in periods. It is the power of a unit flux across the layers."""

    def twice_integrated(s):
        """The indicator of `s % 1 < share`, less its mean, integrated twice."""
        t = s % 1
        return np.minimum(t, share) ** 2 / 2 + share * max(t - share, 0) - share * t**2 / 2 + (s - t) * turn

    turn = share * (1 - share) / 2
    a, b = np.multiply(normal, sides)
    ripple = sum(sign * twice_integrated(shift + s) for sign, s in ((1, a + b), (-1, a), (-1, b), (1, 0)))
    area = np.prod(sides)
    return area + (1 / inside - 1) * (share * area + ripple / np.prod(normal))


def four_squares(a, b, c, d):
    """Their tensor, with a at the lower left and the others in turn anticlockwise (Mortola and Steffé, 1985)."""
    common = (a * b * c + b * c * d + c * d * a + d * a * b) / (a + b + c + d)
    ratio = (b + c) * (d + a) / ((a + b) * (c + d))
    return np.diag(np.sqrt([common * ratio, common / ratio]))
