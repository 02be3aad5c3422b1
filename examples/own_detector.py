"""Does my own detector beat SNIPS? Both run on the same drops, symbols and noise."""

import numpy as np

import butlerkit
from butlerkit.link import gain_control, quantize


def zero_forcing(y_jammer, y_pilot, y_data, pilots, noise_power, adc_bits):
    """Weigh the beams by their gains, null the jammer's strongest direction, and zero-force."""
    gains = gain_control(y_pilot)
    jammer = gains[:, None] * quantize(y_jammer, adc_bits)
    pilot, data = (gains[:, None] * quantize(y, adc_bits, gains) for y in (y_pilot, y_data))
    direction = np.linalg.svd(jammer, full_matrices=False)[0][:, :1]
    channel = np.hstack([pilot @ np.linalg.pinv(pilots), direction])
    return np.linalg.lstsq(channel, data)[0][:-1]


dft = np.fft.fft(np.eye(8), norm="ortho")
own, snips = (
    butlerkit.simulate_link(dft, detector=detector, snr_db=[5, 15, 25], trials=40, seed=1)
    for detector in (zero_forcing, "snips")
)
# The users of one drop share a jammer, so the drops are the independent samples.
gaps_db = 20 * np.log10(own.evm / snips.evm).mean(axis=2)
for place, snr_db in enumerate(own.snr_db):
    gap_db, reach_db = gaps_db[place].mean(), 2 * gaps_db[place].std(ddof=1) / own.trials**0.5
    verdict = "they tie" if abs(gap_db) < reach_db else "SNIPS wins" if gap_db > 0 else "mine wins"
    print(
        f"At {snr_db:g} dB {verdict}: my EVM differs by {gap_db:+.2f} ± {reach_db:.2f} dB, and "
        f"serves {own.served[place]:.0%} of the users against {snips.served[place]:.0%}."
    )
