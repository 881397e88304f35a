"""Static pages and feeds that show the model versions."""
