"""One module for each equation: its schemes, its start, and what it states to the solvers."""
