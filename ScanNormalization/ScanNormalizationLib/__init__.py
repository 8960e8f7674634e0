"""ScanNormalization. `logic` needs only a MRML scene; `widget` and `self_test` need Slicer."""
