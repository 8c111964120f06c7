"""Puts examples/ and slurm/ into the wheel. All else is in pyproject.toml."""

import runpy
import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithExamples(build_py):
    def run(self):
        super().run()
        if self.editable_mode:  # which reads them from the checkout
            return
        shipped = runpy.run_path("pardas/cli/shipped.py")
        target = Path(self.build_lib, shipped["IN_WHEEL"])
        shutil.rmtree(target, ignore_errors=True)
        for folder in shipped["folders"](Path()).values():
            for file in shipped["files"](folder):
                (target / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, target / file)


setup(cmdclass={"build_py": BuildWithExamples})
