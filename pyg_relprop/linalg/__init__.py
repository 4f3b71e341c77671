"""Sparse products and solvers: tensors only, no labels, no PyG."""
