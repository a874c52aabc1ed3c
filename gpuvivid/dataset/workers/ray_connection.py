"""Connects to a Ray cluster, or starts a Ray that stays on this machine."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

from gpuvivid.errors import BackendError, warn

_DEAD_PROXY = "http://127.0.0.1:1"


def _import_ray() -> ModuleType:
    try:
        import ray
    except ImportError as error:
        raise BackendError("Ray is not installed; install gpuvivid with the extra `ray`") from error
    module: ModuleType = ray
    return module


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the processes that are started in this block."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def start_local_ray(num_cpus: int | None = None, num_gpus: int | None = None) -> str:
    """Start a Ray on loopback that contacts nothing else, and return its address.

    By default Ray reports usage and listens on an outward address. Even with usage reports off, it
    asks cloud metadata services who hosts it. No setting stops that, so Ray's own processes get an
    HTTP proxy that leads nowhere. Tasks get the user's proxy settings back.
    """
    proxy = {"http_proxy": _DEAD_PROXY, "no_proxy": "localhost,127.0.0.1"}
    users_proxy = {name: os.getenv(name) or os.getenv(name.upper(), "") for name in proxy}
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with _environment(proxy | quiet):
        context = _import_ray().init(
            "local",
            num_cpus=num_cpus,
            num_gpus=num_gpus,
            include_dashboard=False,
            logging_level=logging.ERROR,
            runtime_env={"env_vars": users_proxy},
        )
    address = str(context.address_info["gcs_address"])
    if not address.startswith(("127.", "[::1]")):
        warn(
            f"Ray was imported before gpuvivid started it, so it listens on {address}. To keep it "
            "on loopback, set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 before importing it."
        )
    return address


@contextmanager
def connected_ray(address: str | None) -> Iterator[ModuleType]:
    """Give the `ray` module, connected. A Ray that the caller has started is left running."""
    if "ray" in sys.modules and _import_ray().is_initialized():
        yield _import_ray()
        return
    if address := address or os.environ.get("RAY_ADDRESS"):
        try:
            _import_ray().init(address, logging_level=logging.ERROR)
        except (ConnectionError, ValueError) as error:
            raise BackendError(f"Ray cannot be reached at {address}: {error}") from error
    else:
        start_local_ray()
    ray = _import_ray()
    try:
        yield ray
    finally:
        ray.shutdown()
