"""The grid, its split over ranks, and ghost cells."""
