"""Mesh files: reading, repair, remeshing and writing."""
