"""The subcommands of `cache-aoi`."""
