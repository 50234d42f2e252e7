"""The engine: diffusion among bodies, for any molecule."""
