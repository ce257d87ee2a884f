"""What every layer uses: errors, limits, units, text, files, compiling and child processes."""
