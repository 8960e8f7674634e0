"""A stand-in for the Slicer desktop application, on PySide6 and slicer-core's real MRML scene.

It is as strict as PythonQt, because whatever it forgives would break for users. `slicer.util` is
Slicer's own, so its `loadUI`, message boxes and `selectModule` run here as they do there.
"""
