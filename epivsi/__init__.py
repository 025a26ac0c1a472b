"""Infer epidemic equations from regional counts."""
