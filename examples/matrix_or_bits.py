"""An 8×8, or two more bits? It depends on what a bit costs, and on the chains' phase noise."""

import butlerkit

# The matrix needs LNAs to hide its loss. Its rival may leave them out, and each has its best pad.
MIXER = {"backend_noise_figure_db": 11, "backend_iip3_dbm": -5.8, "pad_db": "best"}
CANDIDATES = {
    "an 8×8": (8, {"link.adc_bits": 6}),
    "two more bits": (1, {"link.adc_bits": 8}),
    "two more bits and no LNAs": (1, {"link.adc_bits": 8, "front_end": MIXER, "power.lna_mw": 0}),
}
receiver = butlerkit.load_design(
    "receiver-60ghz",
    {"link.jammer_db": 30, "link.subcarriers": 1, "power.data_pj_per_bit": 0}
    | {"front_end.pad_db": "best"},
)
# The costs of a step are the median of Murmann's survey, and mmwComm's figure.
SWEEP = {"front_end.phase_noise_deg": [0, 2], "power.adc_fj_per_step": [27, 65]}
options = {
    name: butlerkit.trade(
        receiver.with_values(values), sizes=size, user_dbm=-60, trials=20, sweep=SWEEP
    ).rows[1::2]
    for name, (size, values) in CANDIDATES.items()
}
for found in zip(*options.values(), strict=True):
    rows = dict(zip(options, found, strict=True))
    best = max(rows, key=lambda name: rows[name]["served"] / rows[name]["power_w"])
    noise_deg, cost_fj = (found[0][key] for key in SWEEP)
    print(f"With {noise_deg}° of phase noise and {cost_fj} fJ a step, take {best}.")
    for name, row in rows.items():
        print(
            f"    {name}: {row['served']:.0%} of the users for {row['power_w']:.1f} W, which is "
            f"{32 * row['served'] / row['power_w']:.2f} users a watt; pad {row['pad_db']:g} dB"
        )
