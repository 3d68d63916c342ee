"""The flex service: `clearing` is what the engine takes and gives, `api` what is built on that."""
