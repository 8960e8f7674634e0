"""The six tissue classes of a T1."""
