"""A contract for import-linter, which pyproject.toml names."""

from importlinter import Contract, ContractCheck, output


def owner(module):
    """The package whose private part this module is; None if it is no one's."""
    parts = module.split(".")
    private = [k for k, part in enumerate(parts) if part.startswith("_")]
    return ".".join(parts[: private[-1]]) if private and parts[0] == "mhlens" else None


class ThroughInit(Contract):
    """A private module is imported only from within its own package."""

    def check(self, graph, verbose):
        faults = [
            f"{importer} imports {module}"
            for module in sorted(graph.modules)
            if (package := owner(module))
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not f"{importer}.".startswith(f"{package}.")
        ]
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(f"{fault}: import it through that package's __init__")
