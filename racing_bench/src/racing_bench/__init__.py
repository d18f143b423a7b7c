"""Benchmark suites, fault injection, baselines and their tables."""
