"""The whole method in one call, for use without Prefect or MLflow."""
