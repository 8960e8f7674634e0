"""How each version of Slicer installs Python packages."""

import sys
import types
from pathlib import Path

import slicer


def provide(patch, version, pip):
    """`pip` gets the requirements and the lines of the constraints file."""

    def install(requirements, constraints):
        pip(list(requirements), Path(constraints).read_text().split() if constraints else [])

    def pip_install_5_10(requirements):
        """It takes pip's own arguments, and no keyword."""
        *requirements, option, constraints = requirements
        assert option in ("-c", "--constraint")
        install(requirements, constraints)

    def pip_ensure(
        requirements, constraints=None, *, prompt_install=True, requester=None, skip_in_testing=True
    ):
        """It asks for itself, and raises if the answer is no."""
        if skip_in_testing and slicer.app.testingEnabled():
            return
        if prompt_install and not slicer.util.confirmOkCancelDisplay(
            f"{requester}: install {requirements}?"
        ):
            raise RuntimeError("User declined package installation")
        install(requirements, constraints)

    if version == "5.10":
        patch.setitem(sys.modules, "slicer.packaging", None)
        patch.setattr(slicer.util, "pip_install", pip_install_5_10)
    else:
        packaging = types.ModuleType("slicer.packaging")
        packaging.pip_ensure = pip_ensure
        patch.setitem(sys.modules, "slicer.packaging", packaging)
