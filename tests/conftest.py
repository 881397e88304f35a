import gc

# By default the collector spends a tenth of the tests' time on the libraries' lasting objects.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    # One worker takes the whole of each of these slow files, and would else end after the others.
    items.sort(key=lambda item: item.path.parent.name not in ("releases", "tests"))
