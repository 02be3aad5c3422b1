"""What lines are made of: laminates, and the line models on them."""
