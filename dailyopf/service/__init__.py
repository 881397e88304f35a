"""Answering over HTTP, with the versions that the registry has promoted."""
