"""Over what band does my microstrip 8×8 meet its spec, and over what band does it serve users?"""

import butlerkit

print(butlerkit.build("microstrip-28ghz", size=8).summary)

sweep = {"link.frequency_ghz": [22, 24, 26, 28, 30, 32, 34]}
result = butlerkit.trade("microstrip-28ghz", sizes=8, snr_db=25, trials=40, sweep=sweep)
table = result.tables["rows"].pivot(index="link.frequency_ghz", columns="hardware", values="served")
print(f"\nShare of users served:\n{table.round(2)}")
