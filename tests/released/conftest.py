import shutil

import pytest


@pytest.fixture
def copied(request, tmp_path, monkeypatch):
    """Work in a copy of the folder of the test module's ``RELEASE``."""
    monkeypatch.chdir(shutil.copytree(request.module.RELEASE.folder, tmp_path / "release"))
