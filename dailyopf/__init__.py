"""Daily retraining of a neural AC optimal power flow solver."""

import os

# Operators' networks are closed. Prefect and MLflow read these as they are imported, so they are
# set here, ahead of every module of the package, unless the user has set them.
_NO_CALLS_HOME = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "DO_NOT_TRACK": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}

os.environ.update({name: value for name, value in _NO_CALLS_HOME.items() if name not in os.environ})

# Nor can they be imported by a user with no home folder, although we have them write nothing there.
if os.path.expanduser("~") == "~":  # noqa: PTH111 (pathlib raises)
    os.environ["HOME"] = "/nonexistent"
