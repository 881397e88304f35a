"""What is asked and what is answered: snapshots, solutions, statuses and the check."""
