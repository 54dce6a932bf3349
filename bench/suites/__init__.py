"""The asv benchmarks. asv loads this folder from the working tree, and the runner from the commit it measures."""
