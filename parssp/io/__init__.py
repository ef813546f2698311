"""Snapshots, checkpoints and the folder that holds them.

Arrays, and the `start` of a block, are in array order: (z, y, x). Reading results starts no MPI.
"""
