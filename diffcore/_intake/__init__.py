"""Other people's grids and paths, and what can be wrong with them. Plain arrays come out."""
