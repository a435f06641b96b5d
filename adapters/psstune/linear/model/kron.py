"""Kron's reduction of the buses that have few neighbours and no dynamic device. It is exact.

Their equations do not depend on the frequency, so every factorization of a large grid would eliminate them
anew. The buses with many neighbours stay, as the network would grow dense without them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from psstune.base.arrays import Floats, Indices, Mask
from psstune.linear.model.descriptor import Descriptor

_MOST_NEIGHBOURS = 6  # beyond this, the links that an elimination adds cost as much as it saves
_LARGEST_MULTIPLIER = 100  # a larger one loses digits, as where a series capacitor cancels a line
_LEAST_SHARE = 0.01  # of the network, that a round must remove to be worth its time


def kron_reduced(system: Descriptor) -> Descriptor:
    """The same states, inputs and outputs, with fewer of the network's variables."""
    size, j = system.size, system.j
    from_states, into_states = j[size:, :size], j[:size, size:]
    network = j[size:, size:].sorted_indices()  # so that equal networks give the same last bits
    is_read = abs(into_states).sum(axis=0) + abs(system.c[:, size:]).sum(axis=0) > 0
    stays = is_read | (abs(from_states).sum(axis=1) > 0)
    kept = np.arange(network.shape[0])
    while (buses := _unconnected_buses(network, stays[kept])).size > _LEAST_SHARE * len(kept):
        gone = buses.ravel()
        multipliers = network[:, gone] @ _inverse_blocks(network, buses)
        is_sound = (abs(multipliers).max(axis=0).toarray().reshape(-1, 2) < _LARGEST_MULTIPLIER).all(axis=1)
        stays[kept[buses[~is_sound]]] = True
        multipliers, gone = multipliers[:, np.repeat(is_sound, 2)], buses[is_sound].ravel()
        rest = np.setdiff1d(np.arange(len(kept)), gone)
        network, kept = (network - multipliers @ network[gone])[rest][:, rest], kept[rest]
    parts = [[j[:size, :size], into_states[:, kept]], [from_states[kept], network]]
    outputs = system.c[:, np.append(np.arange(size), size + kept)]
    return replace(system, j=sparse.block_array(parts, format="csr"), c=outputs)


def _unconnected_buses(network: sparse.csr_array, stays: Mask) -> Indices:
    """A row for each, with its two variables. No two are neighbours, so all can go at once.

    A bus is a pair of variables that have the same links. One with fewer neighbours comes first.
    """
    count = network.shape[0]
    links = sparse.csr_array(abs(network) + abs(network).T + sparse.eye_array(count) != 0)
    signatures = links @ np.random.default_rng(0).integers(2**40, size=count)
    _, bus, sizes = np.unique(signatures, return_inverse=True, return_counts=True)
    neighbours = np.diff(links.indptr) // 2 - 1
    can_go = (sizes == 2)[bus] & (np.bincount(bus, stays) == 0)[bus] & (neighbours <= _MOST_NEIGHBOURS)
    ranks = np.where(can_go, neighbours + bus / count, np.inf)
    chosen = np.flatnonzero(can_go & (ranks == np.minimum.reduceat(ranks[links.indices], links.indptr[:-1])))
    return chosen[np.argsort(bus[chosen], kind="stable")].reshape(-1, 2)


def _inverse_blocks(network: sparse.csr_array, buses: Indices) -> sparse.csr_array:
    """Of each bus's own equations, along a diagonal. A singular one gets infinite entries."""
    blocks: Floats = network[np.repeat(buses, 2, axis=1).ravel(), np.tile(buses, 2).ravel()].reshape(-1, 2, 2)
    is_regular = np.linalg.det(blocks) != 0
    inverses = np.full(blocks.shape, np.inf)
    inverses[is_regular] = np.linalg.inv(blocks[is_regular])
    places = np.arange(len(buses) + 1)
    return sparse.csr_array(sparse.bsr_array((inverses, places[:-1], places)))
