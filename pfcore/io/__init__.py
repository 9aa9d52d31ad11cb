"""Network files: TOML and OpenDSS."""
