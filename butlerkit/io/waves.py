"""Scattering parameters for any port impedances, from the ports' voltages and currents.

No route passes through Z, which a through line or an ideal hybrid lacks. Impedances are
[frequency, port] in ohm, and `waves` is scikit-rf's name for the wave definition.
"""

import numpy as np

from butlerkit._arrays import Complex

_BLOCK_ENTRIES = 1 << 18
# True where a port's row gives a voltage, and False where it gives a current.
_GIVES_VOLTAGE = {"z": (True,), "y": (False,), "h": (True, False), "g": (False, True)}


def renormalized(s: Complex, old_ohm: Complex, new_ohm: Complex, waves: str) -> Complex:
    """S for other references. For one real impedance this is (S − Γ)(I − ΓS)⁻¹."""
    result = np.empty_like(s)
    identity = np.eye(s.shape[-1])
    # Blocks bound the memory that the intermediate matrices take.
    step = max(1, _BLOCK_ENTRIES // identity.size)
    for start in range(0, len(s), step):
        block = slice(start, start + step)
        scale, incident_ohm, reflected_ohm = _wave_terms(old_ohm[block], waves)
        divisor = scale * (incident_ohm + reflected_ohm)
        voltage = (reflected_ohm * identity + incident_ohm * s[block]) / divisor
        current = (identity - s[block]) / divisor
        result[block] = _scattering(voltage, current, new_ohm[block], waves)
    return result


def from_immittance(
    matrices: Complex, parameter: str, unit_ohm: Complex, reference_ohm: Complex, waves: str
) -> Complex:
    """S from Z, Y, H or G data in units of `unit_ohm`."""
    identity = np.eye(matrices.shape[-1])
    gives_voltage = np.resize(_GIVES_VOLTAGE[parameter], len(identity))[:, None]
    root = np.sqrt(unit_ohm)[:, :, None]
    voltage = np.where(gives_voltage, matrices, identity) * root
    current = np.where(gives_voltage, identity, matrices) / root
    return _scattering(voltage, current, reference_ohm, waves)


def _scattering(voltage: Complex, current: Complex, reference_ohm: Complex, waves: str) -> Complex:
    """S = b·a⁻¹, where each column of voltages and currents is one state of the network."""
    scale, incident_ohm, reflected_ohm = _wave_terms(reference_ohm, waves)
    a, b = scale * (voltage + incident_ohm * current), scale * (voltage - reflected_ohm * current)
    return np.asarray(np.linalg.solve(a.swapaxes(1, 2), b.swapaxes(1, 2)).swapaxes(1, 2))


def _wave_terms(reference_ohm: Complex, waves: str) -> tuple[Complex, Complex, Complex]:
    """The k, Za and Zb of a = k·(V + Za·I) and b = k·(V − Zb·I), as columns."""
    z = reference_ohm[:, :, None]
    if waves == "traveling":
        return 0.5 / np.sqrt(z), z, z
    # A guide below its cut-off has no resistance, and these two definitions need some.
    z = np.where(z.real > 0, z, z + 1e-9 * np.abs(z))
    if waves == "power":
        return 0.5 / np.sqrt(z.real), z, z.conj()
    return 0.5 * np.sqrt(z.real) / np.abs(z), z, z
