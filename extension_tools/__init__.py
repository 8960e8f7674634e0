"""What `run.py` does for the Slicer extension. Outside Slicer, these need only Python itself."""
