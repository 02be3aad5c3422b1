"""The link behind a slicer that the user brings as a network or an array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._checks import suggestion
from butlerkit._errors import InputError, warn
from butlerkit._networks import is_network
from butlerkit.design import Design, load_design
from butlerkit.design.receiver import FrontEnd, Link
from butlerkit.execution.statistics import Moments
from butlerkit.hardware.clusters import FixedClusters
from butlerkit.hardware.station import Station
from butlerkit.hardware.subcarriers import band_edges_hz, carrier_hz
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.parts import as_slicer
from butlerkit.measured.soundness import PASSIVE_GAIN
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import Case, estimates, run_cases, trained
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.options import USUAL_DROPS, USUAL_SNRS_DB, RunOptions
from butlerkit.studies.shared.study import Study

_KEYS = {name: f"link.{name}" for name in Link.model_fields if name != "transform"}
_KEYS |= {name: f"front_end.{name}" for name in FrontEnd.model_fields}
_KEYS["center_ghz"] = "center_ghz"


@dataclass(frozen=True, eq=False)
class LinkResult:
    """What `simulate_link` found, with one entry for each SNR or user power, in the order given.

    Attributes
    ----------
    snr_db : numpy.ndarray, shape (snrs,)
        That of all users together at one antenna, for the same receiver with a lossless slicer.
    served, ber : numpy.ndarray, shape (snrs,)
        The share of users below the EVM limit, and the uncoded bit error rate.
    served_ci, ber_ci : numpy.ndarray, shape (snrs, 2)
        Their 95 % intervals.
    trials : int
        The number of drops.

    Examples
    --------
    >>> butlerkit.simulate_link(np.eye(1), snr_db=[20, 25], trials=5).served_ci.shape
    (2, 2)
    """

    snr_db: Real
    served: Real
    served_ci: Real
    ber: Real
    ber_ci: Real
    trials: int


def simulate_link(
    slicer: Any,
    *,
    snr_db: Sequence[float] | float | None = USUAL_SNRS_DB,
    user_dbm: Sequence[float] | float | None = None,
    trials: int | None = None,
    seed: int = RunOptions.seed,
    workers: int | None = None,
    client: Any = None,
    **settings: Any,
) -> LinkResult:
    """Run the jammed link with this slicer in every cluster, its loss included.

    Lossless rotations are added unless ``rotations="none"``. With the same seed, the drops are
    those of `trade`.

    Parameters
    ----------
    slicer : skrf.Network or array_like
        A 2N-port with its beam ports first and then its antennas in array order, or a passive
        transmission of shape (beams, antennas), with no more beams than antennas. An array of
        shape (clusters, beams, antennas) gives each cluster its own.
    snr_db, user_dbm, trials, seed, workers, client
        As for `trade`.
    **settings
        Keys of a design's ``[link]`` and ``[front_end]``, such as `frequency_ghz`, `channel`,
        `adc_bits` and `lna_gain_db`. A network of several frequencies needs `frequency_ghz`. The
        elements are half a wavelength apart there, or at `center_ghz`. With `bandwidth_mhz` and
        `subcarriers`, a network is taken on each subcarrier, and an array is the same on all.

    Returns
    -------
    LinkResult

    Warns
    -----
    InputWarning
        For each repair of the slicer, and each doubt about the settings.

    Examples
    --------
    >>> dft = np.fft.fft(np.eye(8), norm="ortho")
    >>> lossy = butlerkit.simulate_link(dft * 10 ** (-5 / 20), snr_db=25, trials=10)
    >>> np.allclose(lossy.served, butlerkit.simulate_link(dft, snr_db=20, trials=10).served)
    True
    """
    if is_network(slicer) and not {"frequency_ghz", "center_ghz"} & settings.keys():
        if len(slicer.f) != 1:
            raise InputError(
                "The slicer has several frequencies. Give the link's as frequency_ghz."
            )
        settings["frequency_ghz"] = slicer.f[0] / 1e9
    study = Study("link", _design(settings), RunOptions(seed=seed, workers=workers, client=client))
    station = Station(study.design, study.loader)
    paths = _paths(slicer, station) if is_network(slicer) else _checked(slicer)
    (size,) = station.sizes([paths.shape[-1]])
    rotations = station.rotations_rad(size)
    if paths.ndim == 3 and len(paths) != len(rotations):
        raise InputError(
            f"The slicer has {len(paths)} clusters of {size}, but antennas is "
            f"{size * len(rotations)}. Set antennas={size * len(paths)}."
        )
    asked = UserPowers.listed(snr_db, user_dbm, USUAL_SNRS_DB).snr_db(station)
    clusters = FixedClusters("given", size, rotations, paths, False, study.design.front_end.alpha)
    count = station.trials(arguments.trials(trials), USUAL_DROPS)
    warn(study.notes.warnings)
    case, moments = trained(Case.of(station, clusters, asked), station, study), Moments()
    for (scores,) in run_cases([case], count, study, ""):
        moments.add(scores[:, :, 0, :, None])
    rows = [estimates(moments, snr, 0, study.design.link.users) for snr in range(len(asked))]
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return LinkResult(np.array(asked), trials=count, **found)


def _design(settings: dict[str, Any]) -> Design:
    for name in settings.keys() - _KEYS.keys():
        raise InputError(f"simulate_link takes no {name:.40}. {suggestion(name, _KEYS)}")
    design = load_design({}, {_KEYS[name]: value for name, value in settings.items()})
    if design.link.frequency_ghz and settings.get("center_ghz") is None:
        return design.with_values({"center_ghz": design.link.frequency_ghz})
    return design


def _paths(network: Any, station: Station) -> Complex:
    data = load_measurement(network, reference_ohm="native")
    data.within_range(band_edges_hz(station.design), what=station.band_key.replace("link.", ""))
    data = as_slicer(data, carrier_hz(station.design)).data
    station.notes.warn(*data.warnings)
    paths = metrics.transmission(data.at(station.frequency_hz))
    return paths[:, None] if len(paths) > 1 else paths[0]


def _checked(given: Any) -> Complex:
    paths = np.asarray(given)
    is_shaped = paths.ndim in (2, 3) and paths.size and paths.shape[-2] <= paths.shape[-1]
    if paths.dtype.kind not in "iufc" or not is_shaped or not np.isfinite(paths).all():
        raise InputError(
            f"The slicer has shape {paths.shape} and type {paths.dtype}. Give a skrf.Network, or "
            "finite numbers as (beams, antennas), with no more beams than antennas."
        )
    if (gain := np.linalg.norm(paths, 2, axis=(-2, -1)).max()) > PASSIVE_GAIN:
        raise InputError(
            f"The slicer has a gain of {gain:.4g}, but must be passive. Divide it by that; a DFT "
            "of size N needs 1/√N. Amplifiers go in lna_gain_db."
        )
    return paths.astype(complex)
