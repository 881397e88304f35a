"""The seconds of work that each forked run would otherwise begin with, done before the forks."""

import gc
from importlib import import_module

gc.disable()
for name in (
    "dailyopf.flows.backfill",
    "dailyopf.dashboard.site",
    "mlflow.store.model_registry.sqlalchemy_store",
    "mlflow.store.tracking.sqlalchemy_store",
    "prefect_dask",
    "torch._dynamo",
):
    import_module(name)

import_module("sqlalchemy.orm").configure_mappers()
import_module("numba.core.registry").cpu_target.target_context.refresh()
# To save a model, MLflow lists the modules of every installed package.
import_module("mlflow.utils.requirements_utils").warn_dependency_requirement_mismatches(["mlflow"])
# Or each fork's collector would scan all that, and so copy its pages.
gc.freeze()
gc.enable()
