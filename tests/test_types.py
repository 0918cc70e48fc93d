"""What a type checker tells a user."""

import subprocess
import sys

import pytest
from systems import ROOT


@pytest.mark.slow
def test_mypy_accepts_a_users_script_and_flags_its_mistakes(tmp_path):
    (tmp_path / "mypy.ini").write_text("[mypy]\n")  # a user has none of the project's settings
    options = "--warn-unused-ignores", "--ignore-missing-imports", "--follow-imports=silent"
    places = "--config-file", tmp_path / "mypy.ini", "--cache-dir", ROOT / "build" / "mypy"
    command = [sys.executable, "-m", "mypy", *options, *places, "tests/typed/design_script.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
