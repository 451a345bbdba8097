"""What a site's or a user's jobqueue.yaml says about jobs. It fills in what the study leaves open."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Site:
    """The values are in the batch system's own notation, as dask-jobqueue passes them on."""

    queue: str | None
    account: str | None
    walltime: str | None
    memory: int | None  # bytes
    resources: str | None
    interface: str | None
    prologue: list[str]
    directives: list[str]
    skipped: list[str]  # parts of the directives that the site does not accept

    @classmethod
    def read(cls, kind: str) -> "Site":
        from dask import config, utils

        # Without dask-jobqueue's own defaults, which would limit every job to half an hour.
        written = config.collect()

        def setting(*names: str) -> Any:
            """The first that is set. The later names are older ones, or those of another batch system."""
            return next(filter(None, (config.get(f"jobqueue.{kind}.{name}", None, written) for name in names)), None)

        memory = setting("memory")
        return cls(
            queue=setting("queue"),
            account=setting("account", "project"),
            walltime=setting("walltime"),
            memory=utils.parse_bytes(memory) if memory else None,
            resources=setting("resource-spec"),
            interface=setting("interface"),
            prologue=setting("job-script-prologue", "env-extra") or [],
            directives=setting("job-extra-directives", "job-extra") or [],
            skipped=setting("job-directives-skip", "header-skip") or [],
        )
