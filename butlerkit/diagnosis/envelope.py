"""Whether a unit's paths lie where those of the design's sound units do."""

from dataclasses import replace

import numpy as np

from butlerkit._arrays import Real
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.diagnosis.entries import Entries
from butlerkit.parts.tolerances import draw

_TRIALS, _PER_BATCH = 400, 50
# What a calibrated analyser may be off by, in nepers and radians: 0.05 dB and 0.3°.
_ACCURACY = np.array([0.05 / 8.686, np.radians(0.3)])


def envelope(matrix: Beamformer, paths: Entries, noise: float) -> tuple[Real, bool] | None:
    """Return where 99 % of the units lie, and whether this one does. None without tolerances.

    The envelope is [low or high, nepers or radians, frequency, path] against the nominal model. It
    holds for all paths at once, since a unit is judged by its largest deviation in sigmas.
    """
    varied = [item for item in matrix.random_parameters if item.name != "failure_rate"]
    if not varied:
        return None
    s = matrix.over_grid(matrix.solve())[0]
    samples = (draw(varied, 0, range(k, k + _PER_BATCH)) for k in range(0, _TRIALS, _PER_BATCH))
    units = np.concatenate([paths.picked(matrix.over_grid(matrix.solve(each))) for each in samples])
    rough = np.random.default_rng(0).normal(0, noise / 2**0.5, (2, *units.shape))
    units = units * abs(paths.shared(s))[:, None] + rough[0] + 1j * rough[1]
    both = replace(paths, waves=np.concatenate([paths.waves[None], units]))
    shared = both.shared(s)[..., None] if len(paths.ends) > 1 else 1
    ratios = np.log(both.waves / (shared * paths.picked(s) + 1e-30) + 1e-30)
    deviations = np.stack([ratios.real, ratios.imag], axis=1)
    middle = deviations[1:].mean(axis=0)
    sigma = np.hypot(deviations[1:].std(axis=0), _ACCURACY[:, None, None])
    largest = (abs(deviations - middle) / sigma).max(axis=(1, 2, 3))
    reach = max(np.percentile(largest[1:], 99), 3)
    return np.stack([middle - reach * sigma, middle + reach * sigma]), bool(largest[0] <= reach)
