"""How kernels are compiled, cached and run: precision, devices, threads and progress."""
