"""The long-running gateway process: everything around the core that touches the network, the disk or a clock."""
