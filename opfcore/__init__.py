"""Neural AC optimal power flow with checked answers."""
