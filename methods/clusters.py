"""Groups of runs that lie so close together that each gives the others away."""

import numpy as np

from methods.scaling import ParameterScaling

QUERIES = 256  # points of the parameters' box, from which the distance to the runs is measured
TWINS = 0.25  # of that distance; runs as close as this always share a cluster


def clusters(scaling: ParameterScaling) -> np.ndarray:
    """Number the runs (m,) by their cluster, in the order of their parameters.

    A test that leaves runs out must leave out a whole cluster. Clusters grow until a run lies as
    far from those outside its own as a typical point of the box lies from all runs, or until they
    are that wide. The runs of a grid, and most of a space-filling design, stay alone.
    """
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial import KDTree
    from scipy.spatial.distance import pdist, squareform
    from scipy.stats import qmc

    if len(scaling.runs) < 2 or not scaling.varying.size:
        return np.zeros(len(scaling.runs), int)
    scaling = scaling.with_logarithms()
    unit = scaling.unit(scaling.runs).round(7)
    unit = np.where(scaling.periodic, unit % 1, unit).round(7)
    distinct, place_of_run = np.unique(unit, axis=0, return_inverse=True)
    if len(distinct) < 2:
        return np.zeros(len(unit), int)
    places = scaling.embed(distinct)
    queries = scaling.embed(qmc.Sobol(unit.shape[1], seed=0).random(QUERIES))
    typical = np.median(KDTree(places).query(queries)[0])
    gaps = pdist(places)
    tree, distances = linkage(gaps, "complete"), squareform(gaps)
    for width in np.linspace(TWINS, 1, 4) * typical:
        labels = fcluster(tree, width, "distance")
        if np.median(np.where(labels[:, None] == labels, np.inf, distances).min(axis=1)) >= typical:
            break
    _, first, label_of_place = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[label_of_place][place_of_run.ravel()]
