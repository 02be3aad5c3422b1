"""All that `compare` fits and judges."""
