"""Settings, from FLEXCLEAR_* environment variables."""

from pathlib import Path
from typing import Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FLEXCLEAR_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("flexclear-data")
    database_url: str | None = None
    """This names a PostgreSQL database. Without it, SQLite is used in the data directory."""
    database_connections: int = Field(10, ge=2, le=100)
    """One process opens at most this many connections to PostgreSQL."""
    broker_url: str | None = None
    """This names a Redis or Valkey server. Without it, `flexclear serve` starts one."""
    broker_prefix: str = "flexclear:"
    """Every Redis key begins with this, so that platforms can share a server."""
    worker_processes: int = Field(2, ge=1, le=256)
    real_time_processes: int = Field(1, ge=1, le=256)
    message_processes: int = Field(2, ge=1, le=256)
    api_url: str | None = None
    """A worker reaches the services here. `flexclear serve` gives its worker its address."""
    service_urls: dict[str, str] = {}
    """The services that are named here are reached at these addresses instead."""
    uftp_signing_keys: dict[str, str] = Field({}, repr=False)
    """These are the private keys of the DSOs that speak Shapeshifter, by domain."""
    lease_seconds: float = Field(30.0, ge=1, le=3600)
    max_attempts: int = Field(3, ge=1)
    sweep_seconds: float = Field(0.5, gt=0, le=60)
    max_upload_bytes: int = Field(64 * 2**20, ge=1)
    max_meter_file_bytes: int = Field(4 * 2**30, ge=1)
    """A file of readings never lies in memory whole, and so may be larger than other uploads."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    requests_per_second: float = Field(500.0, gt=0)
    """This holds for each key in each API process. A burst may use ten seconds' worth."""
