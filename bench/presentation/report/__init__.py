"""One HTML page for a folder of results, which needs no other file and no network."""
