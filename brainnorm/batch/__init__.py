"""Work over subjects: workers, progress, checkpoints and the output folder."""
