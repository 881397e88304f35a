import gc

# By default the collector spends a tenth of the tests' time on the libraries' lasting objects.
gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    # One worker takes the whole of this slow file, and would else end long after the others.
    items.sort(key=lambda item: item.path.parent.name != "releases")
