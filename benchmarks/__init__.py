"""Benchmarks. Run each as a module from the repository: python -m benchmarks.solver"""
