"""Netlists, the topologies that make them, their solver, and the tolerances of their instances."""
