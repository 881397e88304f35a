import gc

# By default the collector spends a tenth of the tests' time on the libraries' lasting objects.
gc.set_threshold(100_000)
