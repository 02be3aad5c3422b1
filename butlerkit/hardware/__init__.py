"""Netlists filled with parts: one beamformer, and all the clusters of a station."""
