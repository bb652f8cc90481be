"""The `trivoc` command, one file a subcommand."""
