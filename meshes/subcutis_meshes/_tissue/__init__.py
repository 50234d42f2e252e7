"""The tissue generator: capillaries are laid first, and cells are packed round them."""
