"""Builds the 1 mm target of `brainnorm normalize`."""
