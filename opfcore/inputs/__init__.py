"""From users' tables and arrays to snapshots, and the samples drawn from them."""
