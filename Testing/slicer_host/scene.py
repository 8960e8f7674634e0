"""A real MRML scene, set up as the application sets up its own. Needs no Qt."""

import slicer
import vtk


class Session:
    """A scene with the logics that register node classes, lay out views, and save and open it."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.scene = slicer.vtkMRMLScene()
        cache = slicer.vtkCacheManager()
        cache.SetRemoteCacheDirectory(str(folder / "cache"))
        data_io = slicer.vtkDataIOManager()
        data_io.SetCacheManager(cache)
        self.scene.SetCacheManager(cache)
        self.scene.SetDataIOManager(data_io)
        self.scene.RegisterNodeClass(slicer.vtkMRMLColorLegendDisplayNode())
        self.application = slicer.vtkSlicerApplicationLogic()
        self.application.SetMRMLScene(self.scene)
        self.application.SetTemporaryPath(str(folder))
        self.logics = {
            "Colors": slicer.vtkMRMLColorLogic(),
            "Layout": slicer.vtkMRMLLayoutLogic(),
            "Cameras": slicer.vtkSlicerCamerasModuleLogic(),
            "Markups": slicer.vtkSlicerMarkupsLogic(),
            "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
            "Volumes": slicer.vtkSlicerVolumesLogic(),
        }
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self.application)
            self.application.SetModuleLogic(name, logic)
            logic.SetMRMLScene(self.scene)

    def add_slice_views(self):
        """What the application's slice widgets do: each has a logic that the application knows.

        And what its layout manager does: it marks the views that are on the screen.
        """
        self.application.SetSliceLogics(vtk.vtkCollection())
        self.slices = {}
        self._lay_out()
        layout = self.logics["Layout"].GetLayoutNode()
        self._layout_observer = layout.AddObserver("ModifiedEvent", self._lay_out, -1)

    def _lay_out(self, *_):
        on_screen = list(self.logics["Layout"].GetViewNodes())
        for node in [node for node in self.scene.GetNodes() if node.IsA("vtkMRMLAbstractViewNode")]:
            node.SetMappedInLayout(node in on_screen)
        for node in [node for node in self.scene.GetNodes() if node.IsA("vtkMRMLSliceNode")]:
            if node.GetLayoutName() not in self.slices:
                logic = self.slices[node.GetLayoutName()] = slicer.vtkMRMLSliceLogic()
                logic.SetMRMLApplicationLogic(self.application)
                logic.SetMRMLScene(self.scene)
                logic.SetSliceNode(node)
                self.application.GetSliceLogics().AddItem(logic)

    def remove_slice_views(self):
        """They crash if the scene is deleted first."""
        self.logics["Layout"].GetLayoutNode().RemoveObserver(self._layout_observer)
        self.application.SetSliceLogics(None)
        for logic in self.slices.values():
            logic.SetMRMLScene(None)
        self.slices.clear()

    def load_label_map(self, path, name):
        as_label_map = 1
        return self.logics["Volumes"].AddArchetypeVolume(str(path), name, as_label_map)

    def load_segmentation(self, path, name):
        return self.logics["Segmentations"].LoadSegmentationFromFile(str(path), False, name)

    def save(self, path):
        assert self.scene.WriteToMRB(str(path))

    def open(self, path):
        assert self.scene.ReadFromMRB(str(path), True)
