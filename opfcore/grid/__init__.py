"""The grid: its data model, its readers and its admittances."""
