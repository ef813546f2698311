"""The earlier name of `RectilinearMesh`."""

from parssp.grid.rectilinear import RectilinearMesh

MappedGrid = RectilinearMesh
