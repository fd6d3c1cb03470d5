"""One module for each subcommand. They import heavy libraries only when run, to keep ``--help`` quick."""
