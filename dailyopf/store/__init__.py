"""Settings, the home folder and the MLflow registry."""
