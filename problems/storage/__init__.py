"""Files and the cache: whole-file writes, the rules for users' files, and values left on disk."""
