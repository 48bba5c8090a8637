import numpy as np
from scipy import linalg

from quietbore.dsp.eigen import generalised_eigh, principal_axes


def test_generalised_eigenvectors_are_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 12, 40)) * np.logspace(0, 3, 40)
    signal, noise = first @ first.T, second @ second.T
    (ratios, filters), expected = generalised_eigh(signal, noise), linalg.eigh(signal, noise)
    np.testing.assert_allclose(ratios, expected[0])
    np.testing.assert_allclose(np.abs(filters), np.abs(expected[1]), rtol=1e-6)


def test_principal_axes_are_the_leading_singular_vectors():
    samples = np.random.default_rng(0).normal(size=(50, 6))
    overlaps = np.linalg.svd(samples)[2][:4] @ principal_axes(samples, 4)
    np.testing.assert_allclose(np.abs(overlaps), np.eye(4), atol=1e-9)
