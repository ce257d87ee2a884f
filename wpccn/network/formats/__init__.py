"""Users' pickles name a module in this folder. The readers of files are in `wpccn.formats`."""
