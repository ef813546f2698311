"""Pictures of results and of methods. Matplotlib draws them without a display."""
