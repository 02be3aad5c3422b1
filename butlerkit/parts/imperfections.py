"""A part's datasheet errors as a network that stands ahead of its nominal response.

Each network is a lossless, reciprocal core whose through paths are then scaled down, so it is
passive for every value. `loss_db` means what it does on a datasheet: it includes the power that is
reflected and leaked, and so cannot come out below that. All arguments broadcast.
"""

import numpy as np

from butlerkit._arrays import Complex, Real, empty, from_entries, product
from butlerkit.parts.structures import hybrid_matrix


def two_port_errors(
    *, loss_db: Real, phase_error_deg: Real, return_loss_db: Real, reflection_phase_deg: Real
) -> Complex:
    """Return the network of a two-port's errors. A positive phase error is more delay.

    in ──[  ]── out
    """
    reflected = _amplitude(return_loss_db)
    through = np.minimum(_amplitude(loss_db), np.sqrt(1 - reflected**2))
    reflection = reflected * _turn(reflection_phase_deg)
    return _network(reflection[..., None, None], _turn(-phase_error_deg)[..., None, None], through)


def hybrid_errors(
    *,
    kind: str,
    coupled: Real,
    loss_db: Real,
    amplitude_imbalance_db: Real,
    phase_error_deg: Real,
    return_loss_db: Real,
    isolation_db: Real,
    reflection_phase_deg: Real,
    second_input_deg: float = 0.0,
) -> Complex:
    """Return the error network of a hybrid or coupler that nominally couples the share `coupled`.

        in 1 ──┬──┬── out 1      A positive imbalance favours in 1 → out 1, and a positive
        in 2 ──┴──┴── out 2      phase error delays out 2 against out 1.

    Return loss and isolation hold at all four ports. Only where isolation is the worse of the two
    does energy conservation swap them at the outputs. `second_input_deg` is the phase by which
    the nominal part's second input leads that of the ideal hybrid.
    """
    reflected, leaked = _within_unit_power(_amplitude(return_loss_db), _amplitude(isolation_db))
    through = np.minimum(_amplitude(loss_db), _remainder(reflected, leaked))
    # Turning the two reflections against each other sets the isolation between the outputs.
    along = np.minimum(leaked, reflected)
    first = along + 1j * np.sqrt(reflected**2 - along**2)
    second_input = np.array([1, np.exp(1j * np.radians(second_input_deg))])
    turn = second_input * [1, 1j if kind == "180" else 1]
    reflection = _symmetric(first, 1j * leaked, first.conj()) * turn[:, None] * turn
    angle = np.arcsin(np.sqrt(coupled))
    skew = _turn(phase_error_deg / 2)
    actual = from_entries([[skew], [skew.conj()]]) * hybrid_matrix(
        kind, np.arctan(np.tan(angle) * _amplitude(amplitude_imbalance_db))
    )
    error = product(hybrid_matrix(kind, angle).conj(), actual)
    error = second_input.conj()[:, None] * error * second_input
    return _network(reflection * _turn(reflection_phase_deg)[..., None, None], error, through)


def crossover_errors(
    *,
    loss_db: Real,
    phase_error_deg: Real,
    return_loss_db: Real,
    isolation_db: Real,
    reflection_phase_deg: Real,
) -> Complex:
    """Return the network of a crossover's errors. Each path leaks into both ends of the other.

    a in ──╲╱── b out      The leaks' phases are as unknown as the reflections', so
    b in ──╱╲── a out      `reflection_phase_deg` turns them too.
    """
    reflected, leaked = _within_unit_power(
        _amplitude(return_loss_db), np.sqrt(2) * _amplitude(isolation_db)
    )
    main = np.minimum(_amplitude(loss_db), _remainder(reflected, leaked))
    leaked = leaked / np.sqrt(2)
    # Shifting a path's two reference planes the same way turns its leaks and leaves the path alone.
    turn = _turn(reflection_phase_deg)
    twice = turn * turn
    reflection = _symmetric(reflected * twice * turn, 1j * leaked * turn, reflected * turn.conj())
    # A real rotation, unlike a leak at 90°, leaves the far side with the same figures.
    angle, delay = np.arctan2(leaked, main), _turn(-phase_error_deg)
    along, across = np.cos(angle) * delay, np.sin(angle) * delay
    forward = from_entries([[along, across * twice.conj()], [-across * twice, along]])
    return _network(reflection, forward, np.hypot(main, leaked))


def _network(reflection: Complex, unitary: Complex, through: Real) -> Complex:
    """Return [[A, t·Wᵀ], [t·W, −W·A*·Wᵀ]], which is unitary when AᴴA = (1 − t²)·I."""
    transposed = unitary.swapaxes(-1, -2)
    far = -product(product(unitary, reflection.conj()), transposed)
    scale, lines = through[..., None, None], unitary.shape[-1]
    shape = np.broadcast_shapes(far.shape, scale.shape)[:-2]
    s = empty(shape, 2 * lines, 2 * lines)
    s[..., :lines, :lines], s[..., :lines, lines:] = reflection, scale * transposed
    s[..., lines:, :lines], s[..., lines:, lines:] = scale * unitary, far
    return s


def _symmetric(first: Complex, between: Complex, second: Complex) -> Complex:
    return from_entries([[first, between], [between, second]])


def _within_unit_power(a: Real, b: Real) -> tuple[Real, Real]:
    excess = np.maximum(np.hypot(a, b), 1.0)
    return a / excess, b / excess


def _remainder(a: Real, b: Real) -> Real:
    remainder: Real = np.sqrt(np.maximum(1 - a**2 - b**2, 0.0))
    return remainder


def _amplitude(loss_db: Real) -> Real:
    return np.asarray(10.0 ** (-loss_db / 20))


def _turn(phase_deg: Real) -> Complex:
    return np.asarray(np.exp(1j * np.radians(phase_deg)))
