"""Builds the network that finds lesions."""
