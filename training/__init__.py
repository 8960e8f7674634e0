"""Builds every shipped data file and network. Run each as `python -m training.NAME`."""
