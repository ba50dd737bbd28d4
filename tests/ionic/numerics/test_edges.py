import numpy as np

from ionic.numerics.edges import first_loss


def test_each_row_gets_a_narrow_bracket_of_its_first_loss():
    edges = np.array([np.pi, 7.0, 11.0, -1.0])  # the third starts lost, and the fourth never is

    def holds(x, rows):
        return (x > edges[rows]) | (x < 1.5)  # it comes back further down

    above, below = first_loss(holds, np.tile(np.linspace(10, 0, 11), (4, 1)), xatol=1e-6)
    assert (below[:2] <= edges[:2]).all() and (edges[:2] < above[:2]).all()
    assert (above - below)[:2].max() < 1e-6
    assert np.isnan([above[2:], below[2:]]).all()
    assert first_loss(holds, np.empty((0, 11)))[0].shape == (0,)
