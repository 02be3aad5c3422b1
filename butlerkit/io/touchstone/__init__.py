"""Touchstone 1.x, 2.0 and 2.1: text, then numbers, then records, then S-parameters."""
