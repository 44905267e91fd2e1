"""Read and describe series of counts or densities."""
