"""How loose may the phase shifters be, if 40 % of the users must be served at 25 dB SNR?"""

import butlerkit

key = "phase_shifter.phase_error_deg.sigma"
print(butlerkit.budget("planar-60ghz", vary=key, served=0.4, snr_db=25, sizes=[4, 8], trials=40))
