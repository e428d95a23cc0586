"""What is known of statistics offices' downloads: a file of recipes for each, and how `init` follows one."""
