"""Steady states of the lattice's own equations, and their branches as a parameter varies."""
