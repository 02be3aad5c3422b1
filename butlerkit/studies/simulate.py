"""The link behind a slicer that the user brings as a network or an array."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._checks import suggestion
from butlerkit._errors import InputError, warn
from butlerkit._networks import is_network
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design, load_design
from butlerkit.design.receiver import FrontEnd, Link
from butlerkit.execution.statistics import Moments
from butlerkit.hardware.clusters import FixedClusters
from butlerkit.hardware.station import Station
from butlerkit.hardware.subcarriers import band_edges_hz, carrier_hz, offsets_hz
from butlerkit.io.channels import given_channels
from butlerkit.link.channels import FileDrops
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.parts import as_slicer
from butlerkit.measured.soundness import PASSIVE_GAIN
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import (
    RMSSE,
    Case,
    estimates,
    rate_estimate,
    run_cases,
    score_each_user,
)
from butlerkit.studies.shared.levels import UserPowers
from butlerkit.studies.shared.options import USUAL_DROPS, USUAL_SNRS_DB, RunOptions
from butlerkit.studies.shared.pads import tuned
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
    rate : numpy.ndarray, shape (snrs,)
        The mean over users and drops of log2(max(1/EVM², 1)), in bit per symbol.
    rate_ci : numpy.ndarray, shape (snrs, 2)
        Its 95 % interval.
    evm : numpy.ndarray, shape (snrs, drops, users)
        Each user's RMS symbol error, as a ratio. Two runs of one seed have the same drops, symbols
        and noise, so their entries can be compared in pairs.
    pad_db : numpy.ndarray, shape (snrs,)
        The pad ahead of the back end, as given or as chosen.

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
    rate: Real
    rate_ci: Real
    evm: Real
    pad_db: Real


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

        `channel` may also be arrays ``(H, J)``: H of shape (drops, antennas, users), and J of shape
        (drops, antennas), (drops, antennas, jammers) or None. They set `antennas` and `users`. With
        `subcarriers`, both may have an axis for those behind the drops.

        `detector` may also be a function with the arguments of `link.snips`, which returns the
        symbol estimates. With `subcarriers` or `agc_range_db` it gets samples that are already
        converted, the quantisation noise within `noise_power`, and `adc_bits` of ``inf``.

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
    own_detector = (
        _own_detector(settings.pop("detector")) if callable(settings.get("detector")) else None
    )
    arrays = None
    if isinstance(settings.get("channel"), tuple | list | np.ndarray):
        arrays = _arrays(settings.pop("channel"))
        settings = dict(zip(("antennas", "users"), arrays[0].shape[-2:], strict=True)) | settings
    study = Study("link", _design(settings), RunOptions(seed=seed, workers=workers, client=client))
    station = Station(study.design, study.loader, drops=_drops(*arrays, study) if arrays else None)
    paths = _paths(slicer, station) if is_network(slicer) else _checked(slicer)
    (shape,) = station.sizes([Shape(size := paths.shape[-1])])
    rotations = station.rotations_rad(shape)
    if paths.ndim == 3 and len(paths) != len(rotations):
        raise InputError(
            f"The slicer has {len(paths)} clusters of {size}, but antennas is "
            f"{size * len(rotations)}. Set antennas={size * len(paths)}."
        )
    asked = UserPowers.listed(snr_db, user_dbm, USUAL_SNRS_DB).snr_db(station)
    clusters = FixedClusters("given", size, rotations, paths, False, study.design.front_end.alpha)
    count = station.trials(arguments.trials(trials), USUAL_DROPS)
    warn(study.notes.warnings)
    case = replace(
        Case.of(station, clusters, asked),
        receivers=(replace(station.receiver, own_detector=own_detector),),
    )
    if own_detector and station.learns:
        warn(["The rotations are learned with SNIPS, and not with your own detector."])
    return _result(tuned([(case, station)], count, study)[0], count, study)


def _result(case: Case, trials: int, study: Study) -> LinkResult:
    moments, evm, snrs = Moments(), [], range(len(case.snr_db))
    for (scores,) in run_cases([case], trials, study, "", score_each_user):
        moments.add(scores[:, : RMSSE.start, 0, :, None])
        evm.append(scores[:, RMSSE, 0])
    users = study.design.link.users
    rows = [estimates(moments, snr, 0, users) | rate_estimate(moments, snr, 0) for snr in snrs]
    return LinkResult(
        np.array(case.snr_db),
        trials=trials,
        evm=np.concatenate(evm).transpose(2, 0, 1),
        pad_db=np.array([*map(case.pad_db, snrs)]),
        **{name: np.array([row[name] for row in rows]) for name in rows[0]},
    )


def _own_detector(function: Callable[..., object]) -> Callable[..., object]:
    try:
        inspect.signature(function).bind(*range(6))
    except TypeError as error:
        raise InputError(
            f"detector cannot be called as butlerkit.link.snips is ({error}). Give it the "
            "arguments y_jammer, y_pilot, y_data, pilots, noise_power and adc_bits."
        ) from None
    # A case must be hashable, which a user's object need not be.
    return partial(function)


def _arrays(given: Any) -> tuple[Complex, Complex | None]:
    if isinstance(given, np.ndarray) or len(given) != 2 or np.ndim(given[0]) < 2:
        raise InputError(
            "channel must be a name, a file or a pair (H, J), with H as (drops, antennas, users). "
            "Without a jammer, give (H, None) and jammer_db=-inf."
        )
    return np.asarray(given[0]), None if given[1] is None else np.asarray(given[1])


def _drops(channels: Complex, jammers: Complex | None, study: Study) -> FileDrops:
    link = study.design.link
    if link.subcarriers == 1 and channels.squeeze().ndim > 3:
        raise InputError(
            f"H in channel has shape {channels.shape}, but the link is flat. Give H as (drops, "
            "antennas, users), or set subcarriers and bandwidth_mhz for its second axis."
        )
    counts = link.subcarriers, link.antennas, link.users
    channels, jammers, notes = given_channels(channels, jammers, counts, "channel")
    study.notes.warn(*notes)
    frequency_hz = carrier_hz(study.design) + offsets_hz(study.design)
    return FileDrops("channel", channels, jammers, frequency_hz if channels.shape[1] > 1 else None)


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
