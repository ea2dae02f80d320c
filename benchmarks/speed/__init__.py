"""Each row of docs/performance.md, measured beside its baseline in one run, on one thread each."""
