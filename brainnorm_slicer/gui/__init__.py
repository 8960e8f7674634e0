"""The parts that need the desktop application: Qt, PythonSlicer and the views."""
