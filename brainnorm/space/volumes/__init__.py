"""Fast single-precision volumes and fields, held in one voxel order."""
