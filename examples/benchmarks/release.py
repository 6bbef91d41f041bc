"""Run part of the benchmark on the first release. That needs a git checkout."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

RELEASE = "37039ce"


def on_release(module: str, *arguments: object) -> Any:
    """The JSON that a module prints when it is run there, or None if the release is not at hand."""
    examples = Path(__file__).resolve().parent.parent
    with tempfile.TemporaryDirectory() as folder:
        unpack = f"git archive {RELEASE} cvxdesign | tar -x -C '{folder}'"
        subprocess.run(unpack, shell=True, cwd=examples.parent, capture_output=True)
        if not os.listdir(folder):
            return None
        paths = {"PYTHONPATH": os.pathsep.join([folder, str(examples)])}
        command = [sys.executable, "-m", module, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | paths))
