import pytest

from support.inverters import builder


@pytest.fixture
def plant(tmp_path):
    return builder(tmp_path)
