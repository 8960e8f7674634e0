"""MRML nodes to BrainNorm's objects, and back.

A node is read as the user sees it, through all its parent transforms. Nothing here changes it.
"""
