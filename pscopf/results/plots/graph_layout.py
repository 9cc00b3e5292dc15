"""Places for the buses of a small graph, since cases carry no coordinates.

Each piece is laid out by stress majorisation (Gansner, Koren and North, 2004), which makes distances on
the page follow distances in the graph. The unit of length is one edge.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from pscopf.grid.network import Floats, Ints

_STARTS = 8
_ITERATIONS = 120
_GAP = 1.0
_FROM_NODE, _FROM_EDGE = 0.6, 0.27  # the room that a node should have
_PAGE_SHAPE = 1.5  # width over height


def adjacency(nodes: int, edges: Ints) -> sparse.csr_array:
    """`edges` is by (edge, end)."""
    both_ways = (np.concatenate(edges.T), np.concatenate(edges.T[::-1]))
    return sparse.csr_array((np.ones(2 * len(edges)), both_ways), shape=(nodes, nodes))


def lay_out(nodes: int, edges: Ints) -> Floats:
    """Positions by (node, axis), the same on every run."""
    graph = adjacency(nodes, edges)
    count, piece = connected_components(graph, directed=False)
    members = [np.flatnonzero(piece == number) for number in range(count)]
    shapes = [_piece(graph[own][:, own]) for own in members]
    position = np.zeros((nodes, 2))
    for own, shape, corner in zip(members, shapes, _corners(shapes), strict=True):
        position[own] = shape + corner
    return position


def crossings(position: Floats, edges: Ints) -> int:
    start, end = (position[edges[:, side]] @ np.array([1, 1j]) for side in (0, 1))
    along = np.conj(end - start)[:, None]
    straddles = (along * (start - start[:, None])).imag * (along * (end - start[:, None])).imag < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def _piece(graph: sparse.csr_array) -> Floats:
    """The least tangled of a few layouts, turned to lie flat, with its corner at the origin."""
    nodes = graph.shape[0]
    if nodes == 1:
        return np.zeros((1, 2))
    distance = shortest_path(graph, unweighted=True)
    weight = np.divide(1.0, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / nodes)
    centring = np.eye(nodes) - 1 / nodes
    values, vectors = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
    scaling = vectors[:, -2:] * np.sqrt(values[-2:].clip(0))
    rng, edges = np.random.default_rng(0), np.argwhere(np.triu(distance == 1))

    def settled(position: Floats) -> Floats:
        for _ in range(_ITERATIONS):
            point = position @ np.array([1, 1j])
            pull = weight * distance / np.maximum(np.abs(point[:, None] - point), 1e-9)
            position = inverse @ (pull.sum(axis=1)[:, None] * position - pull @ position)
        return position

    tries = (settled(scaling + rng.normal(0, noise, (nodes, 2))) for noise in np.linspace(0.1, 2, _STARTS))
    best = min(tries, key=lambda position: crossings(position, edges))
    # A dense mesh needs longer edges to leave room between them.
    best = _cleared(best * max(1.0, np.sqrt(len(edges) / nodes / 1.4)), edges)
    flat = best @ np.linalg.svd(best - best.mean(axis=0), full_matrices=False)[2].T
    return flat - flat.min(axis=0)


def _cleared(position: Floats, edges: Ints) -> Floats:
    """Nudge nodes apart, and off the edges that pass them, which they would seem to be connected to."""
    point, nodes = position @ np.array([1, 1j]), np.arange(len(position))[:, None]
    passing = (nodes != edges[:, 0]) & (nodes != edges[:, 1])

    def push(offset: np.ndarray, room: float) -> np.ndarray:
        return offset / np.maximum(np.abs(offset), 1e-9) * np.maximum(room - np.abs(offset), 0)

    for _ in range(_ITERATIONS // 3):
        start, along = point[edges[:, 0]], point[edges[:, 1]] - point[edges[:, 0]]
        nearest = start + along * ((point[:, None] - start) / along).real.clip(0, 1)
        off_edges = push(point[:, None] - nearest, _FROM_EDGE) * passing
        move = off_edges.sum(axis=1) + push(point[:, None] - point, _FROM_NODE).sum(axis=1)
        np.subtract.at(move, edges, off_edges.sum(axis=0)[:, None] / 2)
        point = point + 0.3 * move
    return np.column_stack([point.real, point.imag])


def _corners(shapes: list[Floats]) -> Floats:
    """Pieces in rows, tallest first, at whichever row width fills the page best."""
    sizes = np.array([shape.max(axis=0) + _GAP for shape in shapes])

    def in_rows(width: float) -> Floats:
        corners, x, top, height = np.zeros_like(sizes), 0.0, 0.0, 0.0
        for at in np.argsort(-sizes[:, 1], kind="stable"):
            if x and x + sizes[at, 0] > width:
                x, top, height = 0.0, top - height, 0.0
            height = max(height, sizes[at, 1])
            corners[at] = x, top - (height + sizes[at, 1]) / 2
            x += sizes[at, 0]
        return corners

    def page_needed(corners: Floats) -> float:
        width, height = (corners + sizes).max(axis=0) - corners.min(axis=0)
        return float(max(width, _PAGE_SHAPE * height))

    return min(map(in_rows, np.geomspace(sizes[:, 0].max(), sizes[:, 0].sum() + _GAP, 24)), key=page_needed)
