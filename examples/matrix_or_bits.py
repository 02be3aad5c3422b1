"""An 8×8, or two more bits? It depends on what a bit costs."""

import butlerkit

# Both receivers share a mixer that stays linear. The matrix needs LNAs to hide its loss.
MATRIX = {"link.adc_bits": 6}
BITS = {"link.adc_bits": 8, "front_end": {"backend_noise_figure_db": 11}, "power.lna_mw": 0}
receiver = butlerkit.load_design(
    "receiver-60ghz",
    {"front_end.backend_iip3_dbm": None, "link.jammer_db": 35, "power.data_pj_per_bit": 0}
    | {"link.subcarriers": 1},
)

COSTS_FJ = [27, 65]  # for each step: the median of Murmann's survey, and mmwComm's figure
options = {
    name: butlerkit.trade(
        receiver.with_values(values),
        sizes=size,
        user_dbm=-60,
        trials=20,
        sweep={"power.adc_fj_per_step": COSTS_FJ},
    ).rows[1::2]
    for name, size, values in (("an 8×8", 8, MATRIX), ("two more bits", 1, BITS))
}
for place, cost_fj in enumerate(COSTS_FJ):
    rows = {name: own[place] for name, own in options.items()}
    best = max(rows, key=lambda name: rows[name]["served"] / rows[name]["power_w"])
    print(f"At {cost_fj} fJ a step, take {best}, for more users per watt.")
    for name, row in rows.items():
        print(f"    {name}: {row['served']:.0%} of the users for {row['power_w']:.1f} W")
