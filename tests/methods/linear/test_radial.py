import numpy as np
import pytest

from methods.linear.radial import KERNELS, RadialNodes

RANDOM = np.random.default_rng(0).random((14, 3))
DESIGNS = {"line": RANDOM[:6, :1], "flat": RANDOM[:, [0, 1, 1]], "few": RANDOM[:6], "cube": RANDOM}


@pytest.mark.parametrize("design", DESIGNS)
def test_the_search_has_the_weights_of_scipys_interpolator(design):
    point, nodes = DESIGNS[design][:1], RadialNodes(DESIGNS[design][1:])
    kinds = [(kernel, shape) for kernel in KERNELS for shape in (2.0, 8.0)]
    expected = [nodes.interpolator(*kind)(point)[0] for kind in kinds]
    np.testing.assert_allclose(nodes.weights_at(point, kinds), expected, atol=1e-6)
