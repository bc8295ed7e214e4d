"""A module for each family of formats, each of which fills a `Table`. `files` picks one."""
