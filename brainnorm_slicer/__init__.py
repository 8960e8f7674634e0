"""What BrainNorm's Slicer modules share. Only `gui` needs Qt and the application."""
