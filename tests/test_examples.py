"""Every script in examples/ runs as a user would run it."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
PRINTS = {
    "own_script": "charged",
    "step_listener": "charged",
    "own_policy": "happy-hour",
    "own_estimator": "estimate_veh_km",
    "own_network": "charged",
}


def test_the_examples_are_found():
    assert set(PRINTS) <= {path.stem for path in EXAMPLES}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example(path, tmp_path):
    done = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
    assert PRINTS.get(path.stem, "") in done.stdout
