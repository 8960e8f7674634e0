"""Readers and writers. Coordinates other than RAS millimetres exist only in here."""
