"""Label images: a stack (`image`) is split into regions of voxels (`regions`), which get smooth surfaces
(`smoothing`) that are kept apart (`clefts`). `bodies` runs these steps for the plugins in `shape`.
"""
