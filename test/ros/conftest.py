"""Real processes on real DDS."""

import pytest


@pytest.fixture(autouse=True)
def own_domain(domain):
    """Also for tests that start no node themselves."""
