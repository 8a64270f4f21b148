"""Read and check users' data, wherever they are held."""
