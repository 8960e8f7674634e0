"""Figures, and the self-contained HTML page that every command writes."""
