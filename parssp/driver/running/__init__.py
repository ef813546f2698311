"""The time loop: what happens between the steps of a run, and when it stops."""
