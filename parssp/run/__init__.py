"""Running a case: set-up, the time loop, and what goes on around it."""
