import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_works_in_a_clean_environment(tmp_path):
    """It fetches the declared dependencies, so that one which is missing from pyproject.toml shows."""

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    source, programs = tmp_path / "source", tmp_path / "environment" / "bin"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__"))
    pip = (sys.executable, "-m", "pip")
    call(*pip, "wheel", "--no-deps", "--no-build-isolation", source)
    shutil.rmtree(source)
    call(sys.executable, "-m", "venv", "--without-pip", programs.parent)
    call(
        *pip,
        "--python",
        programs / "python",
        "install",
        "--no-compile",
        "--constraint",
        ROOT / "constraints.txt",
        *tmp_path.glob("*.whl"),
    )
    assert "14.192420951072181218" in call(
        programs / "fluidq", "solve", "two-thresholds", "throughput", "--digits", "20"
    )
    assert "none not as recorded" in call(
        programs / "fluidq", "check", "scheinhardt2005", "malhotra2009", "--label", "17", "--label", "Expected delay"
    )
    call(programs / "fluidq", "report", "on-off", "--output", "report.tex")
