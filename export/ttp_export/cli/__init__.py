"""The workstation's subcommands. `ttp_edge.cli` loads each one when it is asked for."""
