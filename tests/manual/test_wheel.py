import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import Distribution, distribution
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def needed_by(package, found):
    """The installed distributions that its metadata asks for without extras, and all that they ask for."""
    for requirement in map(Requirement, package.requires or ()):
        if (requirement.marker is None or requirement.marker.evaluate({"extra": ""})) and requirement.name not in found:
            found[requirement.name] = distribution(requirement.name)
            needed_by(found[requirement.name], found)
    return found


def test_the_wheel_works_in_a_clean_environment(tmp_path):
    """It is lent only the declared dependencies, so that one which is missing from pyproject.toml shows."""

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    source, home = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip, programs = (sys.executable, "-m", "pip"), home / "bin"
    build = "import os, setuptools.build_meta as backend; os.chdir('source'); backend.build_wheel('..')"
    call(sys.executable, "-c", build)
    shutil.rmtree(source)
    call(sys.executable, "-m", "venv", "--without-pip", home)
    call(*pip, "--python", programs / "python", "install", "--no-deps", "--no-compile", *tmp_path.glob("*.whl"))
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
    for package in needed_by(Distribution.at(next(packages.glob("fluidq-*.dist-info"))), {}).values():
        for name in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(package.locate_file(name))

    assert call(programs / "python", "-c", "import importlib.util as u; print(u.find_spec('pytest'))") == "None\n"
    solved = call(programs / "fluidq", "solve", "two-thresholds", "throughput", "--digits", "20")
    assert "14.192420951072181218" in solved
    checked = call(programs / "fluidq", "check", "malhotra2009", "--label", "Throughput", "--jobs", "1")
    assert "1 confirmed; none not as recorded" in checked
    call(programs / "fluidq", "report", "zero-mean-drift", "--output", "report.tex")
