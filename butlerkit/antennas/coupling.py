"""Antenna elements with mismatch and mutual coupling, solved with the matrices behind them.

A Touchstone file holds no radiation patterns. The elements are taken as lossless, so their coupling
E to free space must satisfy E·Eᴴ = I − S·Sᴴ. Of all such E, the Hermitian root is nearest to
uncoupled elements, and it does not depend on a common reference plane.
"""

import numpy as np

from butlerkit._arrays import Complex
from butlerkit.metrics import transmission


def reception(antennas: Complex) -> Complex:
    """Return E, the waves that elements deliver into matched loads, per ideal element's signal."""
    values, vectors = np.linalg.eigh(np.eye(antennas.shape[-1]) - antennas @ antennas.conj().mT)
    root: Complex = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.conj().mT
    return root


def behind_antennas(s: Complex, antennas: Complex, *, has_lna: bool) -> tuple[Complex, Complex]:
    """Return the transmission [beam, element] of the signal, and of noise from ahead of the matrix.

    LNAs isolate the elements from the matrix, and their noise does not pass the elements. Without
    them, waves bounce between the two, and one passive network carries signal and noise.
    """
    if has_lna:
        paths = transmission(s, s.shape[-1] - antennas.shape[-1])
        return paths @ reception(antennas), paths
    signal = _bounced(s, antennas) @ reception(antennas)
    return signal, signal


def loaded_network(s: Complex, antennas: Complex, *, has_lna: bool) -> Complex:
    """Return the beam ports' rows with the elements connected, and free space at the antennas."""
    beams, paths = (
        s.shape[-1] - antennas.shape[-1],
        behind_antennas(s, antennas, has_lna=has_lna)[0],
    )
    loaded = np.zeros((*paths.shape[:-2], *s.shape[-2:]), complex)
    loaded[..., :beams, :beams], loaded[..., :beams, beams:] = s[..., :beams, :beams], paths
    if not has_lna:
        loaded[..., :beams, :beams] += _bounced(s, antennas) @ antennas @ s[..., beams:, :beams]
    return loaded


def side_by_side(s: Complex) -> Complex:
    """Join matrices s[..., matrix, out, in] into one network, all beam ports first."""
    *batch, count, ports, _ = s.shape
    halves = s.reshape(*batch, count, 2, ports // 2, 2, ports // 2)
    joined: Complex = np.einsum("...maibj,mn->...amibnj", halves, np.eye(count))
    return joined.reshape(*batch, count * ports, count * ports)


def _bounced(s: Complex, antennas: Complex) -> Complex:
    size = antennas.shape[-1]
    loop = np.eye(size) - antennas @ s[..., -size:, -size:]
    return transmission(s, s.shape[-1] - size) @ np.linalg.inv(loop)
