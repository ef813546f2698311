"""An equation on a grid: F and Fdot, boundaries and the positivity limiter."""
