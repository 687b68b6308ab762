"""Closed forms from the appendix of arXiv:2311.17616, and the catalogue's integrable cases."""

import numpy as np

import mhlens as mh


def tune_of_g(s, line=1):
    """Inside the central cell, and 1/6 outside."""
    beyond = abs(np.asarray(s)) - 1 if line == 1 else abs(np.asarray(s) - 0.5) - 1.5
    return 1 / (5 + np.clip(beyond, 0, 1))


def tune_of_a2(s, length, line):
    t, j, n = np.clip(abs(np.asarray(s)) - 0.5, 0, line / 2 + length), line, length
    outer = (j * n + 2 * (t - n)) / (j * (2 + 6 * n) + 8 * (t - n))
    return np.where(t <= n, t / (2 + 6 * t), outer)


INTEGRABLE = [
    ("a1", None, {}),
    ("b1", "cc", {}),
    ("b1", "cn", {"m": 1}),
    ("G", None, {"m": -2}),
    ("alpha3", "cc", {"l1": 1.5}),
    ("alpha3", "dc", {"l1": 2, "m": 1}),
    ("F1", "cc", {"l1": 2, "l3": 0.5, "m": 1}),
    ("F1", "dc", {"l3": 3}),
    ("a2", None, {"l": 2, "m": 1}),
    ("E1", "cc", {"l4": 0.5}),
    ("E1", "cn", {"l4": 2, "m": -1}),
    ("E1", "dc", {"l4": 3}),
    ("b2", "cc", {"l2": 0.5, "l4": 2}),
    ("b2", "dc1", {"l4": 3, "m": 1}),
    ("b2", "dc2", {"l2": 2}),
]


def quadratic_map(a):
    """Hénon's map, with the centre at 0 and the saddle at 2 - a."""
    return mh.Map(mh.PiecewisePolynomial([0], [[0, a, 1]]))


def standard_map(k):
    return mh.Map(mh.Harmonics([k], mean_slope=2), torus=True)
