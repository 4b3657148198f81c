"""The machinery under the kernels: compilation, bits, vector lanes and random numbers."""
