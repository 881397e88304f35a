"""The grid: its tables, admittances, costs and islands."""
