"""Schedules and server set-up."""
