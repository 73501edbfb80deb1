import numpy as np

from bpinn.physics.gaps import fill_gaps, gap_variance


def test_scattered_gaps_in_a_plane_are_each_filled_and_doubted():
    rows, columns = np.indices((150, 211))
    plane = (0.3 * rows - 0.2 * columns).astype(np.float32)
    missing = np.zeros(plane.shape, bool)
    # The window round the L takes in the lone pixel inside its bend.
    missing[10:140, 10], missing[139, 10:200], missing[40, 150], missing[3:6, 204:207] = (
        True,
        True,
        True,
        True,
    )
    filled = fill_gaps(np.where(missing, np.nan, plane))
    np.testing.assert_allclose(filled, plane, atol=0.01)
    variance = gap_variance(filled, missing)
    np.testing.assert_allclose(variance[[40, 70], [150, 10]], 0.3**2 + 0.2**2, rtol=0.05)
    assert variance[80, 100] == 0
