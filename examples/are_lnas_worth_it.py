"""Do LNAs ahead of the matrices change which cluster size I should build?"""

import butlerkit

for preset in ("planar-60ghz", "planar-60ghz-lna"):
    result = butlerkit.trade(preset, snr_db=20, trials=40)
    print(f"{preset}: {result.summary}")
