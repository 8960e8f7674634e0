"""BrainNorm: brain spatial normalization."""
