"""The tissue generator. `shape` chooses by its `keys` between a cube and a block.

A `cube` of whole cells in free fluid has its capillaries laid first, and its cells packed round them
(`capillaries`, `packing`, `voronoi`). A `block`, which walls may bound, follows a `recipe`. It is divided
into cells first (`sites`, `polyhedra`), and its capillaries follow their edges (`routes`, `tubes`).
"""
