"""Images, meshes and transforms in RAS millimetres. Nothing here knows a file."""
