"""Newton's method, sparse solves and eigenvalues, which know nothing of cases or lattices."""
