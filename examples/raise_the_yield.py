"""My hybrids run 3° off. What limits the yield, and can trimmed line lengths win it back?"""

import butlerkit

design = butlerkit.load_design("planar-60ghz", {"hybrid.phase_error_deg.nominal": 3})
result = butlerkit.tolerance(design, size=8, trials=500, points=3, trim="yield")
print(result.summary)
print(result.tables["trims"].round(1).to_string(index=False))
