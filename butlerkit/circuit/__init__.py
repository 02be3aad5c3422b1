"""Parts, netlists, the batched solver, datasheet figures and beam patterns."""
