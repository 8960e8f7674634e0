"""All that is found in one scan, each step once."""

from brainnorm.head.analysis import Analysis as Analysis
