"""From a design to its receiver in dBm and watts."""

import math
from collections.abc import Iterator, Sequence

from butlerkit._errors import InputError
from butlerkit._notes import Notes
from butlerkit.design.schema import Design
from butlerkit.link.front_end import Chain
from butlerkit.link.settings import MAX_JAMMER_DB


def chain_of(design: Design) -> Chain | None:
    """None for a design that gives no bandwidth, and nothing that needs one."""
    levels = {f"front_end.{key}": value for key, value in design.front_end if key.endswith("_dbm")}
    levels["link.jammer_dbm"] = design.link.jammer_dbm
    given = [key for key, value in levels.items() if value not in (None, math.inf)]
    if design.link.bandwidth_mhz is None and not given:
        return None
    return needed_chain(design, ", ".join(given[:1]))


def needed_chain(design: Design, what: str) -> Chain:
    """The receiver in absolute power, without which `what` has no meaning."""
    front, settings = design.front_end, design.link
    if settings.bandwidth_mhz is None:
        raise InputError(
            f"{what} needs the channel's bandwidth, which sets the noise in dBm and the ADCs' "
            "rate. Add link.bandwidth_mhz."
        )
    return Chain(
        settings.bandwidth_mhz * 1e6,
        settings.users,
        front.lna_gain_db,
        front.lna_noise_figure_db,
        front.backend_noise_figure_db,
        front.p1db_dbm("lna"),
        front.p1db_dbm("backend"),
        settings.jammer_dbm,
    )


def simulated_chain(chain: Chain | None, snr_db: Sequence[float]) -> Chain | None:
    """None where the SNR says all, as in the paper's receiver."""
    if chain is None or chain.jammer_dbm is None:
        return chain if chain and chain.compresses else None
    user_dbm = chain.user_dbm(min(snr_db))
    if chain.jammer_dbm - user_dbm > MAX_JAMMER_DB:
        raise InputError(
            f"link.jammer_dbm is {chain.jammer_dbm:g}, which is more than {MAX_JAMMER_DB} dB "
            f"above users of {user_dbm:.1f} dBm. Lower it, or raise the users' power."
        )
    return chain


def power_w(design: Design, notes: Notes) -> float | None:
    """What all antennas' chains consume, if the design has a [power]."""
    power, settings = design.power, design.link
    if power is None:
        return None
    notes.read("power")
    converts = power.adc_fj_per_step or power.data_pj_per_bit
    bandwidth_hz = needed_chain(design, "[power]").bandwidth_hz if converts else 0.0
    if power.lna_mw and not design.front_end.has_lna:
        notes.warn("power.lna_mw is counted, though [front_end] has no LNA.")
    watts = settings.antennas * power.chain_w(bandwidth_hz, settings.adc_bits)
    if math.isinf(watts):
        notes.warn(
            "ADCs of infinitely many bits take infinite power, so the front leaves them out."
        )
    return watts


def receiver_assumptions(design: Design, chain: Chain | None) -> Iterator[str]:
    settings = design.link
    if settings.subcarriers == 1:
        yield "The channel is flat in frequency."
    else:
        yield (
            f"The link is OFDM, with {settings.subcarriers} subcarriers that sample "
            f"{settings.bandwidth_mhz:g} MHz. The cyclic prefix covers every delay, the jammer's "
            "too. A jammer without one has a higher rank, which is not modelled."
        )
    if chain and chain.compresses:
        yield (
            "Amplifiers compress along Rapp's curve with p = 1, with no change of phase, and all "
            "of their distortion falls in the band. The ideal rows compress too, and since a "
            "matrix's loss shields the back end, the design may beat them."
        )
    else:
        yield "The LNAs and mixers do not compress."
