import shutil
from pathlib import Path

import pytest
from release import STORED


@pytest.fixture
def stored(own_folders):
    """Copies a folder that a release has stored to `old`, in the working folder."""
    return lambda name: Path(shutil.copytree(STORED / name, "old"))
