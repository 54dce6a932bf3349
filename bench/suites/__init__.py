"""The asv benchmarks. asv takes them from the working tree, and all else from each commit."""
