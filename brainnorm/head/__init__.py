"""All that is found in one scan."""
