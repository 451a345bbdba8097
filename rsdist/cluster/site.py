"""What a site's or a user's jobqueue.yaml says about jobs. It fills in what the study leaves open."""

from typing import Any


class Site:
    """The values are in the batch system's own notation, as dask-jobqueue passes them on."""

    def __init__(self, kind: str) -> None:
        from dask import config, utils

        # Without dask-jobqueue's own defaults, which would limit every job to half an hour.
        written = config.collect()

        def setting(*names: str) -> Any:
            """The first that is set. The later names are older ones, or those of another batch system."""
            return next(filter(None, (config.get(f"jobqueue.{kind}.{name}", None, written) for name in names)), None)

        memory = setting("memory")
        self.queue: str | None = setting("queue")
        self.account: str | None = setting("account", "project")
        self.walltime: str | None = setting("walltime")
        self.memory = utils.parse_bytes(memory) if memory else None
        self.resources: str | None = setting("resource-spec")
        self.lsf_units: str | None = config.get("jobqueue.lsf.lsf-units", None)
        self.interface: str | None = setting("interface")
        self.prologue: list[str] = setting("job-script-prologue", "env-extra") or []
        self.directives: list[str] = setting("job-extra-directives", "job-extra") or []
        # Parts of the directives that the site does not accept.
        self.skipped: list[str] = setting("job-directives-skip", "header-skip") or []
