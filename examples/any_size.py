"""With 240 antennas, does a size between the powers of two serve more users?"""

import butlerkit

design = butlerkit.load_design("planar-60ghz", {"link.antennas": 240})
print(butlerkit.trade(design, snr_db=25, trials=40))
