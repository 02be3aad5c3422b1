"""Which limits can go on one order for the board, if 90 % of the 4×4 matrices must pass?"""

import butlerkit

design = butlerkit.load_design("microstrip-28ghz")
keys = {
    "stackup.permittivity.tolerance": (0, 0.3),
    "stackup.height_mm.tolerance_percent": None,
    "stackup.etch_um.sigma": (0, 40),
}
print(butlerkit.budget(design, vary=keys, yield_=0.9, sizes=4, points=3))
