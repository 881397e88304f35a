"""The Prefect, MLflow and dashboard servers: starting them, finding them and guarding them."""
