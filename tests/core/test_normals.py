import numpy as np
import pytest
import scipy.stats

from fdaxr._core.kernels import normals


@pytest.mark.parametrize(
    ("counter", "key", "words"),
    [  # the known answers of the Random123 library
        ([0] * 4, 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ([2**32 - 1] * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox(counter, key, words):
    assert normals.philox(*map(np.uint64, (*counter, key))) == words


def test_box_muller_matches_the_c_library():
    words = np.random.default_rng(0).integers(2**32, size=(2000, 2), dtype=np.uint64)
    words[:3] = [[0, 0], [1000, 2**31], [2**31, 2**32 - 1]]
    radius = np.sqrt(-2 * np.log((words[:, 0] // 2 + 0.5) / 2**31))
    expected = radius * np.exp(2j * np.pi * words[:, 1] / 2**32)
    found = [complex(*normals.box_muller(*pair)) for pair in words]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_normals_are_independent_and_addressed():
    whole, part = np.empty((3, 8, 100_000), np.float32), np.empty((8, 10), np.float32)
    for column in range(3):
        normals.fill_normals(whole[column], 0, 8, (7, 0), column)
    normals.fill_normals(part, 5, 8, (7, 500), 2)
    np.testing.assert_allclose(part[5:], whole[2, 5:, 500:510], atol=1e-6)
    assert scipy.stats.kstest(whole.ravel(), "norm").pvalue > 0.01
    for values in (whole, whole**2):
        assert np.abs(np.corrcoef(values.reshape(24, -1)) - np.eye(24)).max() < 0.015


@pytest.mark.parametrize("dof", [1, 2, 3, 24, 300, 8_000_000])
def test_chi(dof):
    out = np.empty((1, 2_000_000), np.float32)
    normals.fill_chi(out, 0, dof, (3, 0), np.empty((4, out.size), np.float32))
    assert scipy.stats.kstest(out[0].astype(float), scipy.stats.chi(dof).cdf).pvalue > 0.001
