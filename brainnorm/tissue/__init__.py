"""What a T1 is made of: masks and tissue classes."""
