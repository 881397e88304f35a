"""Building blocks of compiled code: vector lanes, sparse factors, threads and the cache."""
