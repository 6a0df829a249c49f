"""Saddle models, each beside the same model dualized by hand.

To add one, write a function under `@workload` in any module of this package. These modules
also run in the peers' environments, so a model is handed its library and never imports it.
"""

import importlib
import pkgutil

from bench.workloads.registry import WORKLOADS, Models, Workload, workload

__all__ = ["WORKLOADS", "Models", "Workload", "workload"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
