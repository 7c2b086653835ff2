"""The matrix pairs (A, E) of large systems E x' = A x, and solves with A − pE."""
