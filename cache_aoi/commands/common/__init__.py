"""The options and the output that several subcommands share."""
