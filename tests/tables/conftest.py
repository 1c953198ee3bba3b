import pytest


def pytest_itemcollected(item):
    """Most tables here are of designs that break the limits, which saving says."""
    item.add_marker(pytest.mark.filterwarnings("ignore::twohop_control.ConstraintWarning"))
