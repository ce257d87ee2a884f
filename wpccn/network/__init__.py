"""The data and its physics: networks, schedules, links, the checker and the file formats."""
