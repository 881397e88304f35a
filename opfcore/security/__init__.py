"""N-1 security: the check of every outage, and the dispatch that none overloads."""
