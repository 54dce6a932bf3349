"""Puts the published records and the examples into a wheel. All else is in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

RESULTS = Path("results")
LIST = RESULTS / "baselines.txt"


class WithRecords(build_py):
    def run(self):
        super().run()
        if self.editable_mode:  # a checkout reads them where they are
            return
        target = Path(self.build_lib, "bench", "published_records")
        shutil.rmtree(target, ignore_errors=True)
        folders = [RESULTS / name for name in LIST.read_text().split()]
        for path in [LIST, *(path for each in folders for path in each.rglob("records/*.json"))]:
            copy = target / path.relative_to(RESULTS)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        examples = Path(self.build_lib, "problems", "external", "examples")
        shutil.rmtree(examples, ignore_errors=True)
        for sweep in Path("examples").glob("*.toml"):
            shutil.copytree(sweep.with_suffix(""), examples / sweep.stem)
            shutil.copy(sweep, examples)


setup(cmdclass={"build_py": WithRecords})
