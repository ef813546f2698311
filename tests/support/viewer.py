"""Reading a series as ParaView does. pvpython runs this file as a script."""

import json
import sys
from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkCellCenters


def contents(reader):
    """The cells' centres (cells, 3), and the fields by name."""
    mesh = reader.GetOutputDataObject(0)
    if whole := reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()):
        # Filters crop a mesh to the extent that its reader announced.
        assert (np.array(mesh.GetExtent()[1::2]) <= whole[1::2]).all()
    if mesh.IsA("vtkCompositeDataSet"):
        mesh = mesh.NewIterator().GetCurrentDataObject()
    centres = vtkCellCenters()
    centres.SetInputData(mesh)
    centres.Update()
    data = mesh.GetCellData()
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return (
        vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).copy(),
        {array.GetName(): vtk_to_numpy(array).copy() for array in arrays},
    )


def view(folder, piece=0, pieces=1, stride=(1, 1, 1)):
    """The `contents` of `solution.xdmf` at each time, by the reader of XDMF 2."""
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(folder / "solution.xdmf"))
    reader.SetStride(*stride)
    reader.UpdateInformation()
    frames = {}
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time, piece, pieces)
        frames[time] = contents(reader)
    return frames


def vtkhdf(path):
    """The `contents` of one snapshot, by the reader of VTKHDF."""
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    return contents(reader)


def view_vtkhdf(folder):
    """As `view`, for `solution.vtkhdf.series`."""
    listed = json.loads((folder / "solution.vtkhdf.series").read_text())["files"]
    return {entry["time"]: vtkhdf(folder / entry["name"]) for entry in listed}


def in_paraview(path):
    """(time, centres, fields) of each frame, by each reader that ParaView offers for the file."""
    import paraview.simple  # noqa: F401 (it starts the session)
    from paraview import servermanager

    factory = servermanager.vtkSMProxyManager.GetProxyManager().GetReaderFactory()
    factory.UpdateAvailableReaders()
    offered = factory.GetReaders(path, servermanager.ActiveConnection.Session)
    found = {}
    # Each reader is three words: its group, its name and its description.
    for name in map(offered.GetString, range(1, offered.GetLength(), 3)):
        reader = servermanager._getPyProxy(servermanager.CreateProxy("sources", name))
        key = "FileNames" if "FileNames" in reader.ListProperties() else "FileName"
        controller = servermanager.ParaViewPipelineController()
        controller.PreInitializeProxy(reader)
        reader.SetPropertyWithName(key, path)
        controller.PostInitializeProxy(reader)
        found[name] = []
        for time in np.atleast_1d(reader.TimestepValues).tolist():
            reader.UpdatePipeline(time)
            found[name].append((time, *contents(reader.GetClientSideObject())))
    return found


if __name__ == "__main__":
    result, *paths = sys.argv[1:]
    seen = {name: frames for path in paths for name, frames in in_paraview(path).items()}
    Path(result).write_text(json.dumps(seen, default=np.ndarray.tolist))
