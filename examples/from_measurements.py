"""I have Touchstone files of a hybrid and of two prototypes. Which cluster size should I build?"""

from pathlib import Path

import butlerkit

FILES = Path(__file__).parent.parent / "measurements"  # simulated stand-ins for yours

for name in ("hybrid.s4p", "butler4-pairs", "butler8.s16p"):
    print(butlerkit.inspect(FILES / name).summary)

prototypes = {
    "center_ghz": 28,
    "matrix": {"file": [FILES / "butler4-pairs", FILES / "butler8.s16p"]},
}
print("\nOf the prototypes:", butlerkit.trade(prototypes, snr_db=20, trials=40).summary)

from_parts = {
    "center_ghz": 28,
    "hybrid": {"file": FILES / "hybrid.s4p"},
    "phase_shifter": {"loss_db": 0.15, "phase_error_deg": {"sigma": 3}},
    "crossover": {"loss_db": 0.3, "isolation_db": 28},
}
print("\nPlanar, from the hybrid:", butlerkit.trade(from_parts, snr_db=20, trials=40).summary)
