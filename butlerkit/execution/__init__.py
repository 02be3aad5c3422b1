"""How a study runs: its jobs, workers and checkpoints, its provenance and its statistics."""
