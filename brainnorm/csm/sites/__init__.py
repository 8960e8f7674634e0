"""The sites: read, placed on each patient's cortex, and tabled (Smith 2005, section II)."""
