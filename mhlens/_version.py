"""The installed version; "0+unknown" in a checkout that was never installed."""

from importlib import metadata

try:
    VERSION = metadata.version("mhlens")
except metadata.PackageNotFoundError:
    VERSION = "0+unknown"
