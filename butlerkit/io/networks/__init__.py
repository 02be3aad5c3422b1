"""Network files: Touchstone, CITI, MDIF, Qucs and tables, behind one table of formats."""
