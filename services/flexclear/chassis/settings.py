"""Settings, from FLEXCLEAR_* environment variables."""

from pathlib import Path
from typing import Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FLEXCLEAR_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("flexclear-data")
    database_url: str | None = None
    """PostgreSQL. Without it, SQLite in the data directory."""
    database_connections: int = Field(10, ge=2, le=100)
    """The most that one process opens to PostgreSQL."""
    broker_url: str | None = None
    """Redis or Valkey. Without it, `flexclear serve` starts its own."""
    broker_prefix: str = "flexclear:"
    """Of every Redis key, so that platforms can share a server."""
    worker_processes: int = Field(2, ge=1, le=256)
    real_time_processes: int = Field(1, ge=1, le=256)
    message_processes: int = Field(2, ge=1, le=256)
    api_url: str | None = None
    """Where a worker reaches the services. `flexclear serve` gives its own worker its address."""
    service_urls: dict[str, str] = {}
    """By name, those that are elsewhere."""
    uftp_signing_keys: dict[str, str] = Field({}, repr=False)
    """By domain, the private keys of the DSOs that speak Shapeshifter."""
    lease_seconds: float = Field(30.0, ge=1, le=3600)
    max_attempts: int = Field(3, ge=1)
    sweep_seconds: float = Field(0.5, gt=0, le=60)
    max_upload_bytes: int = Field(64 * 2**20, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    requests_per_second: float = Field(500.0, gt=0)
    """For each key, in each API process. A burst may use ten seconds' worth."""
