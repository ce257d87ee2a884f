"""What a solve returns: `Result`, its files, its tables and its explanation."""
