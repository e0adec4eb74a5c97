"""Makes `pip install .` check the platform first."""

import runpy
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PlatformCheck(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """pip asks for these before it looks for any wheel."""
        runpy.run_path(str(Path(self.root, "scripts", "check_platform.py")))["check"]()
        return []
