import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from pyg_relprop.linalg.components import bipartite_components

from reference import adjacency, checked_graph, random_graph


def same_group(found):
    return np.equal.outer(*[np.asarray(found)] * 2)


@pytest.mark.parametrize("num_edges", [0, 30, 60, 120, 400])
def test_components_match_a_full_search(num_edges):
    _, edges, _, _ = random_graph(num_edges, n=100, m=num_edges)
    graph, matrix = checked_graph(edges, None, 100), adjacency(edges, 100)
    found = graph.components, *bipartite_components(graph.outgoing, graph.incoming)
    for groups, links in zip(
        found, (matrix, matrix @ matrix.T, matrix.T @ matrix), strict=True
    ):
        expected = connected_components(links, directed=False)[1]
        assert (same_group(groups) == same_group(expected)).all()
