"""The subcommands of ``mhlens``: one module each, with ``add_arguments`` and ``run``."""

from ._output import release
