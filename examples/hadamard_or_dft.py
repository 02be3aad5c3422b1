"""Once parts have loss, does a large Hadamard network beat a small Butler matrix?"""

import butlerkit

LOSSY = {"hybrid.loss_db": 0.5, "phase_shifter.loss_db": 0.2}
LNA = {"lna_gain_db": 15, "lna_noise_figure_db": 5, "backend_noise_figure_db": 8}
CASES = {"lossless": {}, "lossy": LOSSY, "lossy, with LNAs": LOSSY | {"front_end": LNA}}
RIVALS = {"butler": [8, 16], "hadamard": [16, 32, 64]}

print("Share of users served at 25 dB SNR, with no crossings:")
for case, values in CASES.items():
    served = {}
    for topology, sizes in RIVALS.items():
        design = butlerkit.load_design({"matrix": {"topology": topology}}, values)
        for row in butlerkit.trade(design, sizes=sizes, snr_db=25, trials=50).rows:
            if row["hardware"] == "design":
                served[f"{topology} {row['size']}"] = row["served"]
    print(f"  {case}: " + ", ".join(f"{name} {share:.2f}" for name, share in served.items()))
