"""Trains the network of `brainnorm label`."""
