"""From a file's bytes to a `Soup`.

meshio reads most formats (`library`, `stl`, `obj`) and gmsh reads MSH (`msh`). Both are lenient, so the
adapters add what makes a short or damaged file an error and never a smaller mesh. PLY, OFF and the VTK
formats have parsers of their own, each with the measured reason at its top.
"""
