"""What kernels are written with: compilation, vector types, lanes and FFTs."""
