def pytest_configure(config):
    config.addinivalue_line("markers", "large: needs gigabytes; runs only with `-m large`")


def pytest_collection_modifyitems(config, items):
    if "large" not in config.getoption("markexpr"):
        large = [item for item in items if item.get_closest_marker("large")]
        items[:] = [item for item in items if item not in large]
        config.hook.pytest_deselected(items=large)
