"""Linear algebra for large systems: shifted solves, eigenvalues, model reduction and Riccati gains.

It knows nothing of rooms or controllers. These terms are used throughout:

    pencil        the pair (A, E) of a system  E x' = A x
    shift         a real p for which A − pE is solved with
    rate          the size of an eigenvalue, in 1/time
    line          a vertical line Re s = ℓ in the complex plane, given by ℓ
    tall block    a NumPy array with a row for each state that this MPI rank owns, and a few columns
    collective    said of a call that all ranks must make together
"""
