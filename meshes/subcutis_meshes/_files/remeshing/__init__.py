"""Even triangles of a chosen size on any closed surface.

Long edges are split, short ones collapsed, edges flipped and vertices spread out on the original
surface, in turn (Botsch and Kobbelt 2004, "A remeshing approach to multiresolution modeling").
"""
