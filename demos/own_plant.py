"""A plant of one's own, from matrices to C: a rod, heated near one end and measured in the middle."""

import ctypes
import subprocess

import numpy as np
import scipy.signal
import scipy.sparse

import roomfenicsx as rx

n, T = 300, 0.05
x = np.arange(1, n + 1) / (n + 1)
A = 0.1 * (n + 1) ** 2 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
B = 10.0 * (x < 0.2)[:, None]
C = (np.abs(x - 0.5) < 0.05)[None] / np.sum(np.abs(x - 0.5) < 0.05)

controller = rx.design_controller(rx.Plant.from_matrices(A, B, C), frequencies=[0])
print(controller, f"has the margin {controller.parameters['stability_margin']:.3f}")

# The export checks that sampling every T keeps the loop stable.
source, header = controller.export("results/rod.c", sample_time=T)
subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", source, "-o", "results/rod.so"], check=True)

# The compiled code drives the rod to y = 1.
library = ctypes.CDLL("results/rod.so")
state, e, u = (ctypes.c_double * controller.order)(), (ctypes.c_double * 1)(), (ctypes.c_double * 1)()
library.rod_init(state)
A_held, B_held, *_ = scipy.signal.cont2discrete((A.toarray(), B, C, 0), T)
theta = np.zeros(n)
for _ in range(600):
    e[0] = (C @ theta)[0] - 1
    library.rod_step(state, e, u)
    theta = A_held @ theta + B_held @ u[:]
print(f"The C loop ends at y = {(C @ theta)[0]:.6f}")
