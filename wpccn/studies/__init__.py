"""Monte-Carlo sweeps and their statistics. `wpccn.study` runs one."""
